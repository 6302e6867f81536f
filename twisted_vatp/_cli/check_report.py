"""The verdicts of ``check`` and ``record``, for people and as JUnit XML."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

import click

from .._tools.check.evidence import Result
from .._tools.check.results import Report
from .._tools.judges.judgement import Verdict
from .._tools.record.verdict import SideVerdict
from .common import Exit

_COLOURS = {Verdict.PASS: "green", Verdict.FAIL: "red", Verdict.WARNING: "yellow"}


def others(report: Report, *, shows_all: bool) -> Iterator[str]:
    """A line for each check that found nothing."""
    for result in report.results:
        if result.verdict in (Verdict.PASS, Verdict.SKIPPED) and (result.applies or shows_all):
            yield _paragraph(result)


def summary(report: Report) -> Iterator[str]:
    if report.ended_early and report.left_out:
        yield f"Left out, since {report.ended_early}: {', '.join(report.left_out)}."
    elif report.ended_early:
        yield f"Not each finding was tried again, since {report.ended_early}."
    if report.unchecked_access:
        yield f"Access was not fully checked: {', '.join(report.unchecked_access)}."
    tally = Counter(result.verdict for result in report.results)
    line = ", ".join(f"{tally[verdict]} {verdict.value}" for verdict in Verdict)
    if skipped := tally[Verdict.SKIPPED]:
        apart = sum(not result.applies for result in report.results)
        line += f" ({skipped - apart} not checked, {apart} not in this dialect)"
    yield f"{len(report.results)} checks: {line}"


def findings(report: Report) -> Iterator[str]:
    for result in report.findings:
        yield "\n" + _paragraph(result)
    for first in report.findings[:1]:
        offer = f" To see it again with that check alone, add --only={first.name}"
        yield f"\nMend {first.name} first.{offer if report.first_shows_alone else ''}"


def questions(results: list[Result]) -> Iterator[str]:
    if results:
        yield "\nThe table is partly guessed, so these are questions about it, and no findings."
    for result in results:
        yield "\n" + _paragraph(result)


def of_a_recording(verdicts: list[SideVerdict], show: Callable[[str], object]) -> Exit:
    """Show the verdict on each side, and return the exit status."""
    for each in verdicts:
        read = f"the table reads {each.messages - each.unreadable} of {each.messages} messages"
        outcome = f"{read}; {len(each.findings)} finding(s)" if each.messages else "no message"
        show(f"\nThe {each.side}: {outcome}")
        for result in (*each.findings, *each.questions):
            show(_paragraph(result))
    results = [result for each in verdicts for result in each.findings]
    return Exit.FINDING if any(each.verdict is Verdict.FAIL for each in results) else Exit.OK


def _evidence(result: Result) -> list[str]:
    parts = {
        "sent": result.sent,
        "expected": result.expected,
        "received": result.received,
        "to repeat": result.steps,
        "in C": result.advice,
        "table": result.table,
    }
    lines = []
    for name, text in parts.items():
        for at, line in enumerate(text.split("\n") if text else ()):
            lines.append(f"{'' if at else name + ':':<11}{line}")
    return lines


def _paragraph(result: Result) -> str:
    word = "question" if result.table else result.verdict.value
    verdict = click.style(f"{word:<8}", fg=_COLOURS.get(result.verdict))
    headline = f"{verdict} {result.name}" + (f": {result.why}" if result.why else "")
    return "\n           ".join([headline, *_evidence(result)])


def junit(name: str, results: list[Result]) -> str:
    tally = Counter(result.verdict for result in results)
    counts = {
        "tests": len(results),
        "failures": tally[Verdict.FAIL],
        "errors": 0,
        "skipped": tally[Verdict.SKIPPED],
    }
    suite = ElementTree.Element("testsuite", {k: str(v) for k, v in counts.items()}, name=name)
    for result in results:
        case = ElementTree.SubElement(
            suite, "testcase", classname="vatp.check", name=result.name, time=str(result.seconds)
        )
        lines = _evidence(result)
        for other in result.also:
            lines += [f"also: {other.why}", *_evidence(other)]
        for other in result.questions:
            lines += [f"question: {other.why}", *_evidence(other)]
        if result.verdict is Verdict.WARNING:
            text = "\n".join([f"warning: {result.why}", *lines])
            ElementTree.SubElement(case, "system-out").text = text
        elif result.verdict is not Verdict.PASS:
            tag = "failure" if result.verdict is Verdict.FAIL else "skipped"
            ElementTree.SubElement(case, tag, message=result.why or "").text = "\n".join(lines)
    ElementTree.indent(suite)
    return ElementTree.tostring(suite, encoding="unicode") + "\n"
