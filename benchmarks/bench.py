"""Measure twisted-vatp beside Redis, NATS, Mosquitto and a bare send loop. Linux only."""

import argparse
import subprocess
import sys
from itertools import chain
from pathlib import Path
from statistics import median

import line_speed
import measures
import reading_speed
from chart import bar_chart
from peers import (
    Bare,
    BareTwisted,
    Mosquitto,
    Nats,
    Redis,
    Relay,
    Simulation,
    Vatp,
    VatpWithoutLog,
    find,
    prepare_load,
)

FEW, MANY = 1_000, 10_000
OVER_TLS = 2_000
AT_ONCE = 50
TABLES = 100
RELEASED = "26fb40a"
LINEAR = 15  # ten times the work may take so many times as long


def say(text):
    print(text, file=sys.stderr, flush=True)


def verdict(holds):
    return "yes" if holds else "**no**"


def medians(results):
    return [median(column) for column in zip(*results, strict=True)]


def compared(what, ours, theirs, limit, whose):
    """Ratios are taken within each round, since a machine's speed wanders between them."""
    figure = f"{1e6 * median(theirs):.1f} µs"
    if limit is None:
        return what, figure, "", ""
    ratio = median(a / b for a, b in zip(ours, theirs, strict=True))
    return what, figure, f"{whose} at most {limit}x", f"{verdict(ratio <= limit)}: {ratio:.2f}x"


def fan_out_rows(kinds, options):
    cases = [(kind, MANY, False) for kind in kinds]
    cases += [(kind, OVER_TLS, True) for kind in (Relay, Redis) if kind in kinds]
    results = {case: [] for case in cases}
    for round_ in range(1, options.rounds + 1):
        for kind, observers, tls in cases:
            say(f"round {round_}: {kind.name}, {observers:,} observers{' over TLS' * tls}")
            results[kind, observers, tls].append(measures.fan_out(kind, observers, tls))
    cpu = {case: [run[0] for run in runs] for case, runs in results.items()}
    for kind, observers, tls in cases:
        what = f"A delivery over TLS, {kind.name}" if tls else f"A plain delivery, {kind.name}"
        limit = None if kind is Relay else 2.2 if tls else 1.15 if kind is Bare else 1
        yield compared(what, cpu[Relay, observers, tls], cpu[kind, observers, tls], limit, "ours")
    for kind in kinds:
        kib = medians(results[kind, MANY, False])[1] / 1024
        judged = ["at most 3 KiB", verdict(kib <= 3)] if kind is Relay else ["", ""]
        if kind is not Bare:
            yield f"Memory per plain observer, {kind.name}", f"{kib:.1f} KiB", *judged
    if options.chart:
        title = f"Server CPU per delivery to {MANY:,} observers, in µs (less is better)"
        bars = {kind.name: 1e6 * median(cpu[kind, MANY, False]) for kind in kinds}
        options.chart.write_text(bar_chart(title, bars, Relay.name), encoding="utf-8")

    say("commands during ticks")
    share, length = measures.wait_during_ticks(MANY, 5 * MANY * max(cpu[Relay, MANY, False]))
    figure = f"{1e3 * share * length:.1f} ms of {1e3 * length:.0f} ms"
    judged = ["at most a fifth", f"{verdict(share <= 0.2)}: {share:.0%}"]
    yield "Worst command wait during a tick", figure, *judged


def simulation_rows(kinds, options):
    """Each peer sends once a second too, since a delivery costs more after a pause."""
    limits = {Simulation: None} | {
        kind: limit for kind, limit in [(Bare, 1.1), (Redis, 1)] if kind in kinds
    }
    cpu = {kind: [] for kind in limits}
    for round_ in range(1, options.rounds + 1):
        for kind in limits:
            say(f"round {round_}: {kind.name}, a reading each second")
            cpu[kind].append(measures.fan_out(kind, MANY, interval=1)[0])
    for kind, limit in limits.items():
        what = f"A delivery each second, {kind.name}"
        yield compared(what, cpu[Simulation], cpu[kind], limit, "ours")
    kib = median(measures.memory_per_login(MANY) for _ in range(options.rounds)) / 1024
    what = f"Memory per observer, if {MANY:,} log in to the simulation one after another"
    yield what, f"{kib:.2f} KiB", "at most 2.5 KiB", verdict(kib <= 2.5)


def request_rows(kinds, options):
    say("commands and logins")
    costs = measures.requests_and_logins([Vatp, VatpWithoutLog, BareTwisted, *{Redis} & {*kinds}])
    for at, (what, limit) in enumerate([("A command", 1.8), ("A connection and login", 3)]):
        ours = costs[Vatp][at]
        for kind, runs in costs.items():
            row = compared(
                f"{what}, {kind.name}",
                ours,
                runs[at],
                limit if kind is BareTwisted else None,
                "ours",
            )
            if kind is VatpWithoutLog:
                row = row[:2] + compared("", runs[at], ours, 1.5, "this")[2:]
            yield row
    costs = measures.logins_in_groups([Vatp, BareTwisted], AT_ONCE)
    for kind, runs in costs.items():
        what, limit = f"The same, {AT_ONCE} at a time, {kind.name}", None if kind is Vatp else 2.5
        yield compared(what, costs[Vatp], runs, limit, "ours")


def call_rows(kinds, options):
    try:
        (now,), (then,) = measures.beside_a_revision("calls.py", options.against)
    except (OSError, subprocess.CalledProcessError):
        say(f"skipping the calls: git has no {options.against}")
        return
    for what, ours, old in zip(["a command", "a connection and login"], now, then, strict=True):
        judged = f"{verdict(ours <= old)}: {old}"
        yield f"Python calls for {what}", str(ours), "no more than the last release", judged


def growth_row(what, small, large):
    figure = f"{1e3 * small:.1f} ms, {1e3 * large:.1f} ms"
    judged = f"{verdict(large <= LINEAR * small)}: {large / small:.1f}x"
    return what, figure, f"linear: at most {LINEAR}x", judged


def growth_rows(kinds, options):
    rounds = options.rounds
    say("growth at ten times the size")
    few, many = (medians(measures.crowd_costs(n) for _ in range(rounds)) for n in (FEW, MANY))
    for index, what in enumerate(["connect at once", "are listed", "disconnect"]):
        yield growth_row(f"{FEW:,} and {MANY:,} observers {what}", few[index], many[index])
    yield (
        f"Another client's worst wait while {MANY:,} are listed",
        f"{1e3 * many[3]:.1f} ms",
        "at most 20 ms",
        verdict(many[3] <= 0.02),
    )
    few, many = (medians(measures.pipelining(n) for _ in range(rounds)) for n in (30_000, 300_000))
    yield growth_row("30,000 and 300,000 pipelined commands", few[0], many[0])
    _, wait, growth = many
    yield (
        "Another client's worst wait meanwhile",
        f"{1e3 * wait:.1f} ms",
        "under 200 ms",
        verdict(wait < 0.2),
    )
    growth /= 2**20
    yield "Memory growth meanwhile", f"{growth:.1f} MiB", "under 10 MiB", verdict(growth < 10)


def codec_rows(kinds, options):
    say("codecs")
    try:
        now, then = measures.codec_costs(options.against)
    except (OSError, subprocess.CalledProcessError):
        say(f"skipping the codecs: git has no {options.against}")
        return
    for name, costs in now.items():
        worst = max(a / b for a, b in zip(costs, then[name], strict=True))
        yield (
            f"`{name}`: a reading written, one read, a command and its reply",
            ", ".join(f"{cost:.1f}" for cost in costs) + " µs",
            "each at most 1.1x the last release",
            f"{verdict(worst <= 1.1)}: {worst:.2f}x",
        )


def line_rows(kinds, options):
    for what, row in line_speed.ROWS.items():
        ours, parse, by_hand = line_speed.costs(*row)
        yield (
            f"Reading {what}: a table, `parse`, and `split` by hand",
            ", ".join(f"{1e6 * cost:.1f}" for cost in (ours, parse, by_hand)) + " µs",
            "at most 0.7x `parse`",
            f"{verdict(ours <= 0.7 * parse)}: {ours / parse:.2f}x",
        )


def reading_rows(kinds, options):
    say("the hardest frames of random tables")
    seconds, tried, (frame, table) = reading_speed.worst_frame(TABLES)
    if seconds > 0.005:
        say(f"{frame[:80]!r}...{frame[-40:]!r} in {table}")
    what = f"The slowest of {tried:,} hard frames, in {TABLES} random tables and the bundled five"
    yield what, f"{1e3 * seconds:.1f} ms", "at most 5 ms", verdict(seconds <= 0.005)
    growth = reading_speed.worst_growth(TABLES // 5)
    what = "Hard frames of 1,000 and 10,000 bytes, byte by byte"
    yield what, "", f"linear: at most {LINEAR}x", f"{verdict(growth <= LINEAR)}: {growth:.1f}x"


PARTS = {
    "fan-out": fan_out_rows,
    "simulation": simulation_rows,
    "requests": request_rows,
    "calls": call_rows,
    "growth": growth_rows,
    "codecs": codec_rows,
    "lines": line_rows,
    "reading": reading_rows,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--against", default=RELEASED, help="the revision to compare with")
    parser.add_argument("--chart", type=Path, help="write the SVG chart there")
    options = parser.parse_args()
    prepare_load()
    kinds = [Relay]
    for kind in (Bare, Redis, Nats, Mosquitto):
        if find(kind.program):
            kinds.append(kind)
        else:
            say(f"skipping {kind.name}: {kind.program} is not installed")
    head = [("Measure", "Result", "Target", "Holds"), ("---",) * 4]
    for row in chain(head, *(PARTS[part](kinds, options) for part in options.only or PARTS)):
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
