"""Plant bugs in parsers by hand, and print how many the strategies of each release find."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RELEASES = {"1.0.0": "2ef446e", "1.1.0": "5cf98b2", "1.2.0": "26fb40a"}
ENOUGH_RUNS = 9
TARGET_PERCENT = 95


def hunt(tree):
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), f"{tree}/dialects"])}
    command = [sys.executable, Path(__file__).with_name("hunt.py")]
    return json.loads(subprocess.check_output(command, env=env, cwd=tempfile.gettempdir()))


def report(name, results):
    """Print a row for each way to run. The result says whether all meet the target."""
    holds = True
    for way, (found, alarms) in results.items():
        count, false = sum(runs >= ENOUGH_RUNS for runs in found.values()), [*filter(None, alarms)]
        print(
            f"| {name}, {way} | {count} of {len(found)} | {len(false)} of {len(alarms)} |",
            flush=True,
        )
        holds &= 100 * count >= TARGET_PERCENT * len(found) and not false
    return holds


def main():
    print("| Release | Bugs found in 9 runs of 10 | Runs with a false alarm |\n| --- | --- | --- |")
    for name, revision in RELEASES.items() if "--only-this" not in sys.argv else ():
        with tempfile.TemporaryDirectory() as old:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", revision])
            subprocess.run(["tar", "-xC", old], input=archive, check=True)
            report(name, hunt(old))
    holds = report("this tree", results := hunt(ROOT))
    for way, (found, alarms) in results.items():
        for bug, runs in found.items():
            if runs < ENOUGH_RUNS:
                print(f"{way}: found in {runs} runs: {bug}")
        for alarm in {*alarms} - {None}:
            print(f"{way}: false alarm: {alarm}")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
