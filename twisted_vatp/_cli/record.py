"""``vatp record``."""

from __future__ import annotations

import os
import signal
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path
from random import randrange
from typing import Any

import click
from attrs import frozen
from twisted.internet.defer import Deferred
from twisted.internet.error import CannotListenError

from .._client.url import URL
from .._protocol.errors import BadFile
from .._protocol.interfaces import IDialect, framing_of
from .._support.addresses import join
from .._support.outage import cause
from .._tools.history.events import ConnectionEvent
from .._tools.history.file import HistoryWriter
from .._tools.record.display import Display
from .._tools.record.follower import Follower
from .._tools.record.proxy import Proxy
from . import check_report, common
from .common import Exit, note

_LOOPBACK = "127.0.0.1"


@frozen
class _Server:
    url: URL
    """If there is no dialect, this has another in its place."""
    dialect: IDialect | None

    @classmethod
    def parse(cls, text: str) -> _Server:
        if "://" not in text:
            with suppress(ValueError):
                if text.rpartition(":")[2].isdigit():
                    return cls(URL.parse(f"rfc://{text}"), None)
            raise ValueError("expected HOST:PORT, or DIALECT://HOST:PORT")
        url = URL.parse(text)
        if url.tls:
            raise ValueError("the bytes are passed on unchanged, so TLS cannot be recorded")
        return cls(url, url.dialect)


@click.command()
@click.argument("server", metavar="[DIALECT://]HOST:PORT", callback=common.parsed_by(_Server.parse))
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    required=True,
    help="Listen here, on loopback. Point your client at it.",
)
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Keep the conversation in this new file.",
)
@click.option("--rough", is_flag=True, help="Cut and join the server's messages, as TCP may.")
@click.option("--seed", type=int, help="Makes --rough repeatable.")
def record(server: _Server, port: int, save: Path | None, rough: bool, seed: int | None) -> Exit:
    """Stand between a client and its server, and show what they say. Ctrl-C ends it.

    With a dialect, each message gets its meaning, and both sides get a verdict.
    """
    if port == server.url.port and _leads_to_us(server.url.host):
        raise click.UsageError(f"the server has port {port}; give --port another number")
    seed = (randrange(10_000) if seed is None else seed) if rough else None
    with _file_for(save) as path:
        recording = _Recording(server, path, is_kept=save is not None)
        try:
            common.run(lambda reactor: recording.run(reactor, port, seed))
        except KeyboardInterrupt:
            pass
        finally:
            has_shown_all = recording.finish()
    if not has_shown_all:
        os._exit(Exit.INTERRUPTED)  # Python would wait for the output that nobody reads.
    if interpreter := recording.display.interpreter:
        return check_report.of_a_recording(interpreter.verdicts(), click.echo)
    return Exit.OK


def _leads_to_us(host: str) -> bool:
    """Loopback has many spellings, and a connection to 0.0.0.0 goes there too."""
    with suppress(OSError, UnicodeError):
        for *_, address in socket.getaddrinfo(host, None):
            found = ip_address(str(address[0]).removeprefix("::ffff:"))
            if found.is_loopback or found.is_unspecified:
                return True
    return False


@contextmanager
def _file_for(save: Path | None) -> Iterator[Path]:
    if save:
        yield save
    else:
        with tempfile.TemporaryDirectory(prefix="vatp-", ignore_cleanup_errors=True) as folder:
            yield Path(folder, "recording.jsonl")


class _Recording:
    def __init__(self, server: _Server, path: Path, *, is_kept: bool) -> None:
        self.display = Display(server.dialect)
        self._server = server
        self._path = path
        self._is_kept = is_kept
        self._writer: HistoryWriter | None = None
        self._follower: Follower | None = None
        self._failure: Deferred[None] = Deferred()

    async def run(self, reactor: Any, port: int, seed: int | None) -> None:
        """It ends only when it is cancelled, or when the file cannot be written."""
        url, dialect = self._server.url, self._server.dialect
        cuts = dialect is None or framing_of(dialect, "server").has_an_end
        address = join(url.host, url.port)
        proxy = Proxy(reactor, url.endpoint(reactor), address, self._add, seed, cuts=cuts)
        try:
            listening = reactor.listenTCP(port, proxy, interface=_LOOPBACK)
        except CannotListenError as error:
            why = cause(error.socketError)
            raise click.UsageError(f"cannot listen on port {port}: {why}") from None
        self._writer = HistoryWriter(self._path, dialect.name if dialect else None)
        if self._is_kept:
            note(f"{self._path} will hold passwords, so keep it to yourself")
        if seed is not None:
            note(f"being rough, with --seed={seed}")
        ours = join(_LOOPBACK, listening.getHost().port)
        note(f"point your client at {ours}, which passes all on to {address}; Ctrl-C ends it")
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            # A closed terminal must not leave the temporary file behind.
            signal.signal(signal.SIGHUP, lambda *_: reactor.callFromThread(reactor.stop))
        self._follower = Follower(self._path, self.display, proxy.now, click.echo)
        await self._failure

    def _add(self, event: ConnectionEvent) -> None:
        """Once we stop, the closes are ours and not theirs."""
        if self._writer and not self._failure.called:
            try:
                self._writer.add(event)
            except BadFile as error:
                self._failure.errback(error)

    def finish(self) -> bool:
        if self._writer:
            self._writer.close()
        return self._follower is None or self._follower.finish()
