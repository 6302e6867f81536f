"""Trying a user's own Twisted protocol, in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from socket import socket
from typing import Any
from unittest.mock import Mock

from hypothesis import strategies as st
from twisted.internet.address import IPv4Address
from twisted.internet.error import ConnectionDone
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.logger import LogLevel, globalLogPublisher
from twisted.python.failure import Failure

from .._protocol.errors import ProtocolError
from .._protocol.interfaces import IDialect, Sender, framing_of
from .._protocol.registry import as_dialect
from .._protocol.splitter import split
from .._support.arguments import describe as describe_value
from .._support.text import quote
from ._holding import hold
from ._reports import describe
from ._strategies import invalid_lines, packets, sessions

_PEER = IPv4Address("TCP", "127.0.0.1", 40000)


class _Transport(StringTransport):
    """It ignores what is written after a close, which a packet's further lines may cause."""

    def write(self, data: bytes) -> None:
        if not self.disconnecting:
            super().write(data)

    def writeSequence(self, data: Any) -> None:
        self.write(b"".join(data))

    def setTcpNoDelay(self, enabled: bool) -> None:
        """Many protocols ask for it."""

    setTcpKeepAlive = setTcpNoDelay

    def loseWriteConnection(self) -> None:
        self.loseConnection()

    def getHandle(self) -> Any:
        return Mock(spec=socket)


def check_protocol(
    factory: Any,
    dialect: IDialect | str,
    sender: Sender,
    *,
    examples: int = 100,
    clock: Clock | None = None,
) -> None:
    """Feed a protocol sessions and bad lines from ``sender``.

    Raises AssertionError if an exception escapes, or if what the protocol writes depends on how the
    bytes were cut.

    :param factory: A protocol factory, or a function that makes a protocol or a factory.
    :param clock: The protocol's own, if it hands work to one. It is run, and never moved on.
    """
    dialect = as_dialect(dialect)
    if not (callable(factory) or hasattr(factory, "buildProtocol")):
        raise _no_factory(factory)
    own_framing = framing_of(dialect, "client" if sender == "server" else "server")

    def count_of_frames(data: bytes) -> object:
        with suppress(ProtocolError):
            return len(split(own_framing, data)[0])
        return None

    def run(pieces: list[bytes]) -> bytes:
        made = factory() if callable(factory) else factory
        if not (hasattr(made, "buildProtocol") or hasattr(made, "makeConnection")):
            raise _no_factory(factory)
        try:
            with _raising_what_is_logged(), _protocol_of(made) as protocol:
                return _written_by(protocol, pieces, clock)
        except Exception as error:
            raise AssertionError(
                f"{describe(pieces)} raised {type(error).__name__}: {error}"
            ) from error

    def does_not_mind_the_cuts(case: tuple[list[bytes], list[bytes]]) -> None:
        usual, pieces = case
        before, cut = run(usual), run(pieces)
        if cut == before:
            return
        # A protocol may write a time or a token, or its factory may change with each connection.
        others = [run(usual) for _ in range(3)]
        measure: Callable[[bytes], object] = bytes if {*others} == {before} else count_of_frames
        is_steady = {*map(measure, others)} == {measure(before)}
        if is_steady and measure(before) not in (measure(cut), measure(run(pieces))):
            raise AssertionError(
                f"for {describe(pieces)} it writes {quote(cut)}; "
                f"for the same bytes as {describe(usual)} it writes {quote(before)}"
            )

    any_session = sessions(dialect, sender)
    hold(does_not_mind_the_cuts, _cases(dialect, sender, any_session, None), examples)
    try:
        bad_lines = invalid_lines(dialect, sender)
    except ValueError:
        return  # This dialect refuses nothing.
    hold(does_not_mind_the_cuts, _cases(dialect, sender, any_session, bad_lines), examples)


def _cases(
    dialect: IDialect,
    sender: Sender,
    any_session: st.SearchStrategy[bytes],
    bad_lines: st.SearchStrategy[bytes] | None,
) -> st.SearchStrategy[tuple[list[bytes], list[bytes]]]:
    """One stream in two ways: a packet for each frame, and any other."""
    framing = framing_of(dialect, sender)

    @st.composite
    def case(draw: st.DrawFn) -> tuple[list[bytes], list[bytes]]:
        bad = draw(bad_lines) if bad_lines is not None else None
        frames = split(framing, draw(any_session))[0]
        if bad is not None:  # Most come after the login, where a server reads on.
            frames.insert(len(frames) - draw(st.integers(0, len(frames))), bad)
        usual = [*map(framing.wrap, frames)]
        # With no terminator, nobody can read a message that is cut.
        return usual, draw(packets(b"".join(usual))) if framing.has_an_end else usual

    return case()


def _no_factory(given: object) -> TypeError:
    what = describe_value(given)
    return TypeError(f"give a factory, or a function that makes a protocol, and not {what}")


@contextmanager
def _protocol_of(made: Any) -> Iterator[Any]:
    if not hasattr(made, "buildProtocol"):
        yield made
        return
    made.doStart()
    try:
        yield made.buildProtocol(_PEER)
    finally:
        made.doStop()


@contextmanager
def _raising_what_is_logged() -> Iterator[None]:
    """An exception in a callback does not escape. Twisted logs it as an unhandled error."""
    events: list[Any] = []
    observer: Any = events.append
    globalLogPublisher.addObserver(observer)
    try:
        yield
    finally:
        globalLogPublisher.removeObserver(observer)
    for event in events:
        if event.get("log_failure") and event["log_level"] is LogLevel.critical:
            event["log_failure"].raiseException()


def _written_by(protocol: Any, pieces: list[bytes], clock: Clock | None) -> bytes:
    transport = _Transport(peerAddress=_PEER, lenient=True)
    try:
        protocol.makeConnection(transport)
        for piece in pieces:
            if not transport.disconnecting:
                protocol.dataReceived(piece)
            if clock:
                clock.advance(0)
        return bytes(transport.value())
    finally:
        protocol.connectionLost(Failure(ConnectionDone()))
