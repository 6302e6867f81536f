"""``vatp check``."""

from __future__ import annotations

from difflib import get_close_matches
from typing import IO, Any

import click

from .._client.url import URL
from .._protocol.data import as_data
from .._protocol.errors import Disconnected, TimedOut
from .._support.text import escape
from .._tools.check.checks import CHECKS
from .._tools.check.results import INTERRUPTED, Report, unreachable
from .._tools.check.runner import run_checks
from .._tools.judges.judgement import Verdict
from .._tools.probe.player import Settings, accounts_of
from . import check_report, common
from .common import Exit, emit, note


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
    envvar="VATP_OBSERVER",
    callback=common.parsed_by(_credentials),
    help="An observer's account. If observers need one, the demo's is the default.",
)
@common.run_option
@common.start_timeout_option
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
@click.option(
    "--all", "shows_all", is_flag=True, help="Also show the checks that are not in the dialect."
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
@common.seconds_option(
    "--deadline", None, "How long the whole run may take.  [default: 180, and 12 intervals]"
)
@common.ca_option
def check(
    url: URL,
    interval: float,
    read_only: bool,
    observer: tuple[str, str] | None,
    command: str | None,
    start_timeout: float,
    only: tuple[str, ...],
    shows_all: bool,
    as_json: bool,
    junit: IO[str] | None,
    timeout: float,
    deadline: float | None,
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

    settings = Settings(accounts_of(url, observer), interval, read_only)

    async def examine(reactor: Any) -> Report:
        async with common.under_test(reactor, url, ca, timeout, command, start_timeout) as server:
            return await run_checks(server, settings, only, deadline or 180 + 12 * interval)

    try:
        report = common.run(examine)
    except (Disconnected, TimedOut, KeyboardInterrupt) as error:
        if junit:  # A table of a whole class needs a file for each team.
            names = [name for name in CHECKS if not only or name in only]
            junit.write(
                check_report.junit(str(url), unreachable(names, escape(str(error)) or INTERRUPTED))
            )
        raise
    if as_json:
        for result in report.results:
            emit(as_data(result))
        lines = [*check_report.summary(report)]
    else:
        lines = [
            *check_report.others(report, shows_all=shows_all or bool(only)),
            *check_report.summary(report),
            *check_report.questions(report.questions),
            *check_report.findings(report),
        ]
    click.echo("\n".join(lines), err=as_json or junit_to_stdout)
    if junit:
        junit.write(check_report.junit(str(url), report.results))
    if report.ended_early == INTERRUPTED:
        return Exit.INTERRUPTED
    if report.login_refused:
        return Exit.UNREACHABLE
    has_failed = any(each.verdict is Verdict.FAIL for each in report.results)
    return Exit.FINDING if has_failed else Exit.OK
