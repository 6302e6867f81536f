"""What the subcommands share: the URL and its password, the reactor, and output."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from enum import IntEnum
from functools import partial
from getpass import getpass
from typing import Any, TypeVar

import click
from attrs import evolve
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.error import ReactorNotRunning
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.python.failure import Failure

from .._client.client import Client
from .._client.manager import ConnectionManager, OnStatus
from .._client.url import URL
from .._protocol.abilities import abilities
from .._protocol.errors import UnknownDialect
from .._protocol.interfaces import IDialect
from .._protocol.loading import load_dialect
from .._protocol.registry import get_dialect
from .._support.clock import steady
from .._support.text import escape
from .._tools.probe.process import ServerProcess
from .._tools.probe.server import START_TIMEOUT, ServerUnderTest

T = TypeVar("T")

_LOADED = "twisted_vatp.loaded"
_notes = 0


class Exit(IntEnum):
    OK = 0
    FINDING = 1
    USAGE = 2
    UNREACHABLE = 3
    INTERRUPTED = 130


def parsed_by(parse: Callable[[str], T]) -> Callable[[object, object, str | None], T | None]:
    def callback(context: object, parameter: object, text: str | None) -> T | None:
        try:
            return None if text is None else parse(text)
        except UnknownDialect as error:
            raise click.BadParameter(f"{error}; for your own, add --load=FILE") from None
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def _seconds(text: str) -> float:
    if not 0 < float(text) <= 86400:  # This refuses NaN too.
        raise ValueError("must be more than 0 seconds, and at most a day")
    return float(text)


def seconds_option(name: str, default: int | None, help: str) -> Callable[[Any], Any]:
    return click.option(
        name,
        default=default and str(default),
        metavar="SECONDS",
        show_default=True,
        callback=parsed_by(_seconds),
        help=help,
    )


def dialect_option(*names: str, help: str, required: bool = False) -> Callable[[Any], Any]:
    return click.option(
        *names, metavar="NAME", required=required, callback=parsed_by(get_dialect), help=help
    )


def _load(context: click.Context, parameter: object, paths: tuple[str, ...]) -> None:
    context.meta.setdefault(_LOADED, []).extend(map(load_dialect, paths))


def loaded_dialects() -> list[IDialect]:
    return list(click.get_current_context().meta.get(_LOADED, ()))


# It is eager, since the other options may name its dialect.
load_option = click.option(
    "--load",
    metavar="FILE",
    multiple=True,
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="A Python file with a dialect of your own. Repeatable.",
)
run_option = click.option(
    "--run", "command", metavar="COMMAND", help="Start the server so, and again after a crash."
)
start_timeout_option = seconds_option(
    "--start-timeout", START_TIMEOUT, "How long the server of --run may take to listen."
)
url_argument = click.argument("url", callback=parsed_by(URL.parse))
json_option = click.option("--json", "as_json", is_flag=True, help="Write JSON Lines.")
ca_option = click.option("--ca", metavar="FILE", help="Trust these PEM certificates for +tls.")
timeout_option = seconds_option("--timeout", 10, "How long to wait for a reply.")


def with_password(url: URL, *, as_admin: bool) -> URL:
    """The URL with a password from the environment or a prompt, if it lacks one and can use one."""
    named = abilities(url.dialect).names_users
    if (
        url.password is not None
        or not abilities(url.dialect).has_login
        or (named and url.user is None)
    ):
        return url
    password = os.environ.get("VATP_PASSWORD")
    if password is None and (named or as_admin) and sys.stdin.isatty():
        password = getpass(f"Password for {url}: ")
    return evolve(url, password=password or None)


def endpoint_for(reactor: Any, url: URL, ca: str | None) -> IStreamClientEndpoint:
    try:
        return url.endpoint(reactor, ca)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


async def open_client(
    reactor: Any,
    url: URL,
    ca: str | None,
    timeout: float,
    *,
    udp: bool = False,
    on_status: OnStatus | None = None,
    poll_interval: float = 1.0,
) -> Client:
    """Connect and log in. The client reconnects if there is an ``on_status`` to report that."""
    manager = ConnectionManager(
        reactor,
        url,
        endpoint_for(reactor, url, ca),
        timeout=timeout,
        udp=udp,
        on_status=on_status,
        poll_interval=poll_interval,
    )
    await manager.open(reconnect=on_status is not None)
    return Client(manager)


@asynccontextmanager
async def under_test(
    reactor: Any,
    url: URL,
    ca: str | None,
    timeout: float,
    command: str | None,
    start_timeout: float,
) -> AsyncIterator[ServerUnderTest]:
    process = ServerProcess(reactor, command) if command else None
    try:
        endpoint_on = partial(endpoint_for, url=url, ca=ca)
        server = ServerUnderTest(reactor, url, endpoint_on, timeout, process, note, start_timeout)
        if process:
            note(f"the server's output goes to {process.output.path}")
        yield server
    finally:
        if process:
            await process.close()


def run(main: Callable[[Any], Coroutine[Deferred[Any], Any, T]]) -> T:
    """Like ``task.react``, but Ctrl-C lets ``main`` clean up, and its errors are raised here."""
    from twisted.internet import reactor as installed

    reactor = steady(installed)
    results: list[T | Failure] = []

    def start() -> None:
        running = Deferred.fromCoroutine(main(reactor)).addBoth(results.append)

        def interrupt() -> Deferred[None]:
            running.cancel()
            return running

        reactor.addSystemEventTrigger("before", "shutdown", interrupt)
        running.addCallback(stop)

    def stop(_: None) -> None:
        with suppress(ReactorNotRunning):
            reactor.stop()

    reactor.callWhenRunning(start)
    reactor.run()
    (result,) = results
    if isinstance(result, Failure):
        if result.check(CancelledError):
            raise KeyboardInterrupt
        result.raiseException()
    return result


def emit(data: dict[str, Any]) -> None:
    click.echo(json.dumps(data))


def notes_made() -> int:
    return _notes


def note(text: str) -> None:
    global _notes
    _notes += 1
    click.echo(f"vatp: {escape(text)}", err=True)
