"""The ``vatp`` command."""

from __future__ import annotations

import io
import os
import re
import sys
from typing import Any, NoReturn

import click
from twisted.logger import ILogObserver, LogLevel, formatEvent, globalLogBeginner
from zope.interface import provider

from .._protocol.errors import BadFile, ProtocolError, Refused, UnknownDialect, VATPError
from .._support.text import MASK
from .check import check
from .common import Exit, load_option, note
from .decode import decode
from .dialects import dialects
from .drive import send, users
from .fuzz import fuzz
from .passwd import passwd
from .record import record
from .serve import serve
from .watch import watch

_PASSWORD_IN_URL = re.compile(r":(?!//)(.+)@")
_USE_A_DIALECT = [watch, send, users, record, decode, dialects, check, fuzz]


@click.group(
    commands=[*map(load_option, _USE_A_DIALECT), passwd, serve],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="twisted-vatp")
@load_option
@click.pass_context
def vatp(context: click.Context) -> None:
    """Run a vehicle telemetry server; or watch, drive, record, check and fuzz anyone's.

    A URL is DIALECT://[user[:password]@]host[:port] or DIALECT+tls://... The password may also
    come from VATP_PASSWORD, or a prompt.

    Exit status: 0 for success, 1 for a refusal or a finding, 2 for wrong usage, 3 when the server
    cannot be reached or refuses the login.
    """
    if context.invoked_subcommand != serve.name:  # twist begins the log itself.
        globalLogBeginner.beginLoggingTo([_show_warning], redirectStandardIO=False)


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe on Windows would get a legacy code page, which lacks most people's names.
            legacy = os.name == "nt" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if legacy else None, errors="backslashreplace")
    sys.exit(_run())


def _run() -> int:
    try:
        with vatp.make_context("vatp", sys.argv[1:]) as context:
            return int(vatp.invoke(context) or Exit.OK)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show(shown := io.StringIO())
        click.echo(_without_passwords(shown.getvalue()), err=True, nl=False)
        return Exit.USAGE
    except (KeyboardInterrupt, EOFError, click.Abort):
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output at exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.OK
    except (VATPError, OSError) as error:
        note(str(error))
        if isinstance(error, Refused):
            return Exit.FINDING
        local = not isinstance(error, VATPError)
        wrong = isinstance(error, ProtocolError | BadFile | UnknownDialect)
        return Exit.USAGE if local or wrong else Exit.UNREACHABLE


def _without_passwords(text: str) -> str:
    """Mask passwords in Click's error, which quotes a misplaced argument such as a URL."""
    for match in filter(None, map(_PASSWORD_IN_URL.search, sys.argv[1:])):
        for spelling in (match[0], repr(match[0])[1:-1]):
            text = text.replace(spelling, f":{MASK}@")
    return text


@provider(ILogObserver)
def _show_warning(event: Any) -> None:
    """Twisted's log, which tells of broken plugins and unreadable lines, in one line each."""
    if event["log_level"] >= LogLevel.warn:
        text = formatEvent(event).partition("\n")[0]
        if failure := event.get("log_failure") or event.get("failure"):
            place = f" in {failure.frames[-1][1]}" if failure.frames else ""
            text = f"{text or 'Error'}{place}: {failure.value!r}"
        note(text)
