"""The judges, on what `vatp check` saw of the server of `make mutants`. Its save.py adds one."""

import json
import runpy
from math import inf
from pathlib import Path

import pytest

from helpers.processes import ROOT
from twisted_vatp import Login, Role
from twisted_vatp._tools.check.assessment import assess
from twisted_vatp._tools.history import events
from twisted_vatp._tools.history.transcript import Transcript
from twisted_vatp._tools.judges.case import Case
from twisted_vatp._tools.judges.roster import KnownLogins

MUTANTS = ROOT / "benchmarks" / "mutants"
BUGS = {bug.name: bug for bug in runpy.run_path(MUTANTS / "bugs.py")["BUGS"]}
DIALECTS = {name: runpy.run_path(MUTANTS / f"{name}.py")["dialect"] for name in ("lines", "blocks")}
LOGINS = KnownLogins(
    Login("admin1", "adminpass", Role.ADMIN), Login("observer1", "obspass", Role.OBSERVER)
)


def events_in(path):
    for name, *values in map(json.loads, path.read_text().splitlines()):
        if name == "Packet":
            values[-1] = values[-1].encode("latin-1")
        elif name == "Probed":
            values[2:] = events.Health(values[2]), values[3] and events.ProcessExit(*values[3])
        elif name == "Measured":
            values[1] = events.Usage(*values[1])
        yield getattr(events, name)(*values)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("histories").iterdir()), ids=lambda path: path.stem
)
def test_a_bug_is_one_rightly_named_finding_and_a_correct_variant_is_none(path):
    switch, dialect = path.stem.split(".")
    transcript = Transcript(DIALECTS[dialect], events_in(path))
    transcript.advance(inf)
    judgements = assess(Case(transcript, LOGINS, interval=0.25, timeout=1))
    findings = {each.identity: each.check for each in judgements[::-1] if each.is_finding}
    if switch in BUGS:
        assert [name in BUGS[switch].checks for name in findings.values()] == [True], findings
    else:
        assert findings == {}
        assert {"speed-up", "top-speed"} <= {
            each.check for each in judgements if each.verdict.value == "pass"
        }
