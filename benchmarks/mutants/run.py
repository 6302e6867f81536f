"""Measure how well ``vatp check`` finds the bugs of bugs.py, and spares the correct variants."""

import argparse
import json
import os
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bugs import BOTH, BUGS, VARIANTS

HERE = Path(__file__).resolve().parent
VATP = Path(sys.executable).with_name("vatp")
TARGET_PERCENT = 90
MOST_SECONDS = 600

# These ports are below those that the system gives to clients, so no client takes one meanwhile.
PORTS = range(20000, 32000)
ports = iter([*PORTS[os.getpid() * 397 % len(PORTS) :], *PORTS])


class Result(NamedTuple):
    """A finding is a check's name and its words. An ``error`` means that there was no report."""

    findings: list[tuple[str, str]]
    seconds: float
    error: str = ""


def build(folder, sanitize):
    server = folder / "server"
    flags = ["-fsanitize=address,undefined"] if sanitize else []
    sources = sorted(HERE.glob("*.c"))
    subprocess.run(["cc", "-g", "-pthread", *flags, "-o", server, *sources], check=True)
    return server


def free_port():
    """Return a number that is free for both TCP and UDP, and that no other run has had."""
    for port in ports:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise RuntimeError("no port is free")


@contextmanager
def running(command, **keywords):
    with subprocess.Popen(command, **keywords) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()


def wait_for(port):
    for _ in range(100):
        try:
            socket.create_connection(("127.0.0.1", port), timeout=1).close()
        except OSError:
            time.sleep(0.05)
        else:
            return


def findings_in(rows):
    findings = []
    for row in rows:
        if row["verdict"] in ("fail", "warning"):
            findings.append((row["name"], row["why"]))
        for further in row.get("also") or ():
            why = further.get("why", "") if isinstance(further, dict) else further
            findings.append((row["name"], why))
    return findings


def check(server, options, case):
    """Run ``vatp check`` once, on a server with one switch."""
    switch, dialect = case
    port = free_port()
    start_server = [str(server), str(port), dialect, str(round(options.interval * 1000)), switch]
    login = "" if switch == "no-login" else "admin1:adminpass@"
    command = [VATP, f"--load={HERE / dialect}.py", "check", f"{dialect}://{login}127.0.0.1:{port}"]
    command += [f"--interval={options.interval}", "--timeout=1", "--json"]
    variant = switch if switch in VARIANTS else "plain"
    place = {
        "cwd": tempfile.mkdtemp(dir=server.parent),
        "env": os.environ | {"MUTANT_VARIANT": variant, "MUTANT_UDP_PORT": str(port)},
    }
    started = time.monotonic()
    with ExitStack() as stack:
        if options.no_run:
            stack.enter_context(running(start_server, stderr=subprocess.DEVNULL, **place))
            wait_for(port)
        else:
            command.append(f"--run={shlex.join(start_server)}")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "errors": "replace"}
        process = stack.enter_context(running(command, **pipes, **place))
        try:
            output, errors = process.communicate(timeout=MOST_SECONDS)
        except subprocess.TimeoutExpired:
            return Result([], MOST_SECONDS, "the check did not end")
    seconds = time.monotonic() - started
    rows = [json.loads(line) for line in output.splitlines()]
    if not rows or process.returncode not in (0, 1) or "Traceback (most recent" in errors:
        return Result([], seconds, f"exit status {process.returncode}: {errors.strip()[-500:]}")
    return Result(findings_in(rows), seconds)


def explain(result, verbose):
    if result.error:
        print(f"    no report: {result.error}")
    for name, why in result.findings if verbose else ():
        print(f"    {name}: {why}")


def try_bugs(bugs, check_all, verbose):
    """Print a row for each bug and dialect. Return each row's bug and its three marks."""
    cases = [(bug, dialect) for bug in bugs for dialect in bug.dialects]
    results = check_all([(bug.name, dialect) for bug, dialect in cases])
    scores = []
    if cases:
        print(f"{'bug':27}{'dialect':9}{'caught':8}{'named':8}{'one':8}seconds  findings")
    for (bug, dialect), result in zip(cases, results, strict=True):
        names = [name for name, _ in result.findings]
        marks = (bool(names), any(name in bug.checks for name in names), len(names) == 1)
        words = "".join(f"{'yes' if mark else 'NO':8}" for mark in marks)
        print(f"{bug.name:27}{dialect:9}{words}{result.seconds:7.1f}  {', '.join(names)}".rstrip())
        explain(result, verbose)
        scores.append((bug, *marks))
    return scores


def try_variants(variants, check_all, repeat, verbose):
    """Print a row for each variant and dialect. Return the results of all the runs."""
    cases = [(variant, dialect) for variant in variants for dialect in BOTH if repeat]
    results = check_all([case for case in cases for _ in range(repeat)])
    everything = []
    if cases:
        print(f"\n{'correct variant':27}{'dialect':9}{'runs':8}{'findings':16}seconds")
    for variant, dialect in cases:
        runs = [next(results) for _ in range(repeat)]
        names = [name for run in runs for name, _ in run.findings]
        seconds = sum(run.seconds for run in runs) / repeat
        row = f"{variant:27}{dialect:9}{repeat:<8}{len(names):<16}{seconds:7.1f}"
        print(f"{row}  {', '.join(sorted(set(names)))}".rstrip())
        for run in runs:
            explain(run, verbose)
        everything += runs
    return everything


def meets_targets(scores, runs):
    """Print the totals, and return whether each meets its target."""
    total = len(scores)
    caught, named, single = (sum(score[place] for score in scores) for place in (1, 2, 3))
    clean = sum(all(marks) for _, *marks in scores)
    access = [was_caught for bug, was_caught, *_ in scores if bug.access]
    alarms = sum(len(run.findings) for run in runs)
    broken = sum(bool(run.error) for run in runs)
    print(f"\nOf {total} cases: {caught} caught, {named} rightly named, {single} with one finding")
    targets = [
        (
            100 * clean >= TARGET_PERCENT * total,
            f"all three: {clean} of {total}, {100 * clean // max(total, 1)} %"
            f" (target {TARGET_PERCENT} %)",
        ),
        (all(access), f"access bugs caught: {sum(access)} of {len(access)} (target all)"),
        (
            not alarms and not broken,
            f"findings on correct variants: {alarms} in {len(runs)} runs,"
            f" of which {broken} gave no report (target 0)",
        ),
    ]
    for met, words in targets:
        print(f"{'met' if met else 'MISSED':8}{words}")
    return all(met for met, _ in targets)


def parse_options():
    names = [bug.name for bug in BUGS] + list(VARIANTS)
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", action="append", choices=names, metavar="NAME", help="a bug or a variant")
    add("--jobs", type=int, default=3, help="how many checks run at a time")
    add("--repeat", type=int, default=10, help="how often each correct variant is checked")
    add("--interval", type=float, default=0.25, help="the seconds between readings")
    add("--sanitize", action="store_true", help="build with ASan and UBSan")
    add("--no-run", action="store_true", help="start the server here, and not with --run")
    add("--verbose", action="store_true", help="print the words of each finding")
    return parser.parse_args()


def main():
    options = parse_options()
    sys.stdout.reconfigure(line_buffering=True)
    bugs = [bug for bug in BUGS if not options.only or bug.name in options.only]
    variants = [name for name in VARIANTS if not options.only or name in options.only]
    with tempfile.TemporaryDirectory(prefix="mutants-") as folder:
        server = build(Path(folder), options.sanitize)
        pool = ThreadPoolExecutor(options.jobs)
        check_all = partial(pool.map, partial(check, server, options))
        try:
            scores = try_bugs(bugs, check_all, options.verbose)
            runs = try_variants(variants, check_all, options.repeat, options.verbose)
        finally:
            pool.shutdown(cancel_futures=True)
    return 0 if meets_targets(scores, runs) else 1


if __name__ == "__main__":
    sys.exit(main())
