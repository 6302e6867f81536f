"""``vatp check``."""

from __future__ import annotations

from collections import Counter
from difflib import get_close_matches
from typing import IO, Any
from xml.etree import ElementTree

import click

from .._check import CHECKS, Examination, Result, Verdict, run_checks
from .._client.url import URL
from .._wire.data import as_data
from . import common
from .common import Exit, emit, note

_COLOURS = {Verdict.PASS: "green", Verdict.FAIL: "red", Verdict.WARNING: "yellow"}


def _credentials(text: str) -> tuple[str, str]:
    user, _, password = text.partition(":")
    if not (user and password):
        raise ValueError("expected USER:PASSWORD")
    return user, password


def _list_checks(context: click.Context, parameter: object, wanted: bool) -> None:
    if wanted:
        for name, each in CHECKS.items():
            click.echo(f"{name:<26} {each.demands}")
        context.exit()


def _known(context: object, parameter: object, names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in CHECKS:
            close = "".join(f"did you mean {each}? " for each in get_close_matches(name, CHECKS, 1))
            raise click.BadParameter(f"there is no check {name!r}; {close}--list lists them")
    return names


@click.command()
@common.url_argument
@common.seconds_option("--interval", 10, "How often the server should send telemetry.")
@click.option("--read-only", is_flag=True, help="Skip the checks that could move the vehicle.")
@click.option(
    "--observer",
    metavar="USER:PASSWORD",
    default="observer1:obspass",
    envvar="VATP_OBSERVER",
    callback=common.parsed_by(_credentials),
    help="An observer's account, where observers need one. By default, the demo's.",
)
@common.run_option
@click.option(
    "--only",
    metavar="NAME",
    multiple=True,
    callback=_known,
    help="Run only this check. Repeatable.",
)
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_checks,
    help="List the checks.",
)
@common.json_option
@click.option(
    "--junit",
    type=click.File("w", encoding="utf-8", lazy=False),
    is_flag=False,
    flag_value="-",
    metavar="[FILE]",
    help="Write JUnit XML, to FILE or to standard output.",
)
@common.seconds_option("--timeout", 3, "How long to wait for a reply.")
@common.ca_option
def check(
    url: URL,
    interval: float,
    read_only: bool,
    observer: tuple[str, str],
    command: str | None,
    only: tuple[str, ...],
    as_json: bool,
    junit: IO[str] | None,
    timeout: float,
    ca: str | None,
) -> Exit:
    """Check a running server against its dialect's specification.

    Give an admin's credentials in the URL. This drives the vehicle, unless --read-only.
    """
    junit_to_stdout = junit is not None and junit.name == "<stdout>"
    if as_json and junit_to_stdout:
        raise click.UsageError("with --json, give --junit a file")
    url = common.with_password(url, as_admin=True)
    if read_only:
        note(f"checking {url} without driving the vehicle")
    else:
        note(f"checking {url}; this will drive the vehicle (--read-only does not)")

    async def examine(reactor: Any) -> tuple[list[Result], bool]:
        results = []
        async with common.under_test(reactor, url, ca, timeout, command) as subject:
            exam = Examination(subject, observer, interval, read_only)
            async for result in run_checks(exam, only):
                results.append(result)
                if as_json:
                    emit(as_data(result))
                else:
                    click.echo(_paragraph(result), err=junit_to_stdout)
        return results, exam.login_refused

    results, login_refused = common.run(examine)
    tally = Counter(result.verdict for result in results)
    summary = ", ".join(f"{tally[verdict]} {verdict.value}" for verdict in Verdict)
    click.echo(f"{len(results)} checks: {summary}", err=as_json or junit_to_stdout)
    if junit:
        junit.write(_junit(str(url), results))
    if login_refused:
        return Exit.UNREACHABLE
    return Exit.FINDING if tally[Verdict.FAIL] else Exit.OK


def _evidence(result: Result) -> list[str]:
    parts = {"sent": result.sent, "expected": result.expected, "received": result.received}
    lines = []
    for name, text in (parts | {"in C": result.advice}).items():
        for at, line in enumerate(text.split("\n") if text else ()):
            lines.append(f"{'' if at else name + ':':<10}{line}")
    return lines


def _paragraph(result: Result) -> str:
    verdict = click.style(f"{result.verdict.value:<8}", fg=_COLOURS.get(result.verdict))
    headline = f"{verdict} {result.name}" + (f": {result.why}" if result.why else "")
    return "\n           ".join([headline, *_evidence(result)])


def _junit(name: str, results: list[Result]) -> str:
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
        if result.verdict is Verdict.WARNING:
            text = "\n".join([f"warning: {result.why}", *_evidence(result)])
            ElementTree.SubElement(case, "system-out").text = text
        elif result.verdict is not Verdict.PASS:
            tag = "failure" if result.verdict is Verdict.FAIL else "skipped"
            detail = ElementTree.SubElement(case, tag, message=result.why or "")
            detail.text = "\n".join(_evidence(result))
    ElementTree.indent(suite)
    return ElementTree.tostring(suite, encoding="unicode") + "\n"
