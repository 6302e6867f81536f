"""Trying a user's own Twisted protocol, in memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hypothesis import strategies as st
from twisted.internet.address import IPv4Address
from twisted.internet.error import ConnectionDone
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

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
    _new_protocol(factory)  # A wrong factory is no finding.

    def run(pieces: list[bytes]) -> bytes:
        try:
            return _written_by(_new_protocol(factory), pieces, clock)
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
        measure: Callable[[bytes], object] = bytes if {*others} == {before} else _count_of_lines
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


def _new_protocol(factory: Any) -> Any:
    is_a_factory = hasattr(factory, "buildProtocol") and not isinstance(factory, type)
    made = factory if is_a_factory or not callable(factory) else factory()
    protocol = made.buildProtocol(_PEER) if hasattr(made, "buildProtocol") else made
    if not (hasattr(protocol, "makeConnection") and (is_a_factory or callable(factory))):
        raise TypeError(
            f"give a factory, or a function that makes a protocol, not {describe_value(factory)}"
        )
    return protocol


def _written_by(protocol: Any, pieces: list[bytes], clock: Clock | None) -> bytes:
    protocol.makeConnection(transport := _Transport(peerAddress=_PEER, lenient=True))
    for piece in pieces:
        if not transport.disconnecting:
            protocol.dataReceived(piece)
        if clock:
            clock.advance(0)
    written = transport.value()
    protocol.connectionLost(Failure(ConnectionDone()))
    return bytes(written)


def _count_of_lines(data: bytes) -> int:
    return data.count(b"\n")
