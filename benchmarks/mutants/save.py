"""Save what ``vatp check`` sees of a bug, for the tests: save.py BUG DIALECT CHECK..."""

import json
import os
import shlex
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from attrs import astuple, evolve
from bugs import VARIANTS
from run import HERE, build, free_port

from twisted_vatp._cli import main
from twisted_vatp._tools.check import runner

HISTORIES = HERE.parents[1] / "tests" / "tools" / "judges" / "histories"


def as_line(event, start):
    times = {name: round(getattr(event, name, 0) - start, 6) for name in ("time", "since")}
    event = evolve(event, **{name: times[name] for name in times if hasattr(event, name)})
    return json.dumps([type(event).__name__, *astuple(event)], default=as_text)


def as_text(value):
    return value.decode("latin-1") if isinstance(value, bytes) else value.value


def save(switch, dialect, *checks):
    write_report = runner.write_report

    def keep(seen):
        events = seen.lives[0].transcript.events
        lines = (as_line(each, events[0].time) + "\n" for each in events)
        (HISTORIES / f"{switch}.{dialect}.jsonl").write_text("".join(lines))
        return write_report(seen)

    os.environ["MUTANT_VARIANT"] = switch if switch in VARIANTS else "plain"
    with tempfile.TemporaryDirectory() as folder, patch.object(runner, "write_report", keep):
        port = free_port()
        server = shlex.join([str(build(Path(folder), False)), str(port), dialect, "250", switch])
        url = f"{dialect}://admin1:adminpass@127.0.0.1:{port}"
        options = ["--interval=0.25", "--timeout=1", *(f"--only={each}" for each in checks)]
        sys.argv[1:] = [f"--load={HERE / dialect}.py", "check", url, f"--run={server}", *options]
        main()


if __name__ == "__main__":
    save(*sys.argv[1:])
