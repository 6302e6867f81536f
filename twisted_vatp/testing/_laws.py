"""The laws that every dialect must keep."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from math import inf
from typing import Any, cast

import attrs
from hypothesis import strategies as st

from .._protocol import messages as m
from .._protocol.abilities import abilities, can_ask, codecs_after, spell, spell_alert
from .._protocol.decoder import Decoded, Decoder, read_all
from .._protocol.errors import ProtocolError
from .._protocol.interfaces import SENDERS, ICodec, IDialect, Sender, framing_of, reader_of
from .._protocol.readings import names_in
from .._protocol.registry import as_dialect, verify_dialect
from .._protocol.samples import FULL_READING, SAMPLE_READING
from .._protocol.splitter import split
from ..tables._dialect import tables_of
from ..tables._rows import Bad
from ._choices import Choices
from ._exchanges import EXCHANGE_SIZE, Exchange, command_replies, exchanges
from ._holding import hold
from ._reports import describe, read, sender_of, written
from ._row_source import RowSource
from ._selection import sources
from ._source import Sample
from ._strategies import conversations, invalid_lines, nearly_valid_lines, packets, valid_lines

# The coarsest that a dialect may be: whole m/s, whole percent and degrees, quarters, seconds.
_PRECISION: dict[str, Any] = {
    "speed": 3.6,
    "battery": 1,
    "temperature": 1,
    "timestamp": timedelta(seconds=1),
}
_MAY_BE_CLEANED = {(m.User, "name"), (m.Greeted, "name"), (m.Refusal, "text"), (m.Alert, "text")}
_AWKWARD = '\n\r :|,;=-"\\\0\u2028é'


def check_dialect(dialect: IDialect | str, *, examples: int = 100) -> None:
    """Hold a dialect to the laws. An AssertionError names the one broken, with a small example.

    The examples are the same on each run; ``examples`` scales how many there are.
    """
    found = as_dialect(dialect)
    verify_dialect(found)
    _check_vocabulary(found)
    any_bytes = st.binary(min_size=EXCHANGE_SIZE, max_size=EXCHANGE_SIZE)
    # Each kind of exchange is tried by itself, so that none is left to chance.
    plain = [any_bytes.map(partial(_chosen, each, True)) for each in exchanges(found)]
    wide = [any_bytes.map(partial(_chosen, each, False)) for each in exchanges(found)]
    for cases in plain:
        hold(partial(_round_trip, "round trip", found), cases, examples // 3)
    for table in tables_of(found).values():
        for row in (row for row in table.rows if not isinstance(row.source, Bad)):
            _check_row(found, RowSource(table, row), examples // 3)
    for sender in (each for each in SENDERS if _speaks(found, each)):
        hold(partial(_any_bytes, found, sender), _any_lines(found, sender), examples)
        any_packets = conversations(found, sender).flatmap(packets)
        hold(partial(_packet_boundaries, found, sender), any_packets, examples // 2)
    for cases in plain:
        hold(partial(_no_injection, found), cases, examples // 20)
    for cases in wide:
        hold(partial(_round_trip, "no injection", found), cases, examples // 5)


def _chosen(exchange: Callable[[Choices], Exchange], tame: bool, data: bytes) -> Exchange:
    return exchange(Choices(data, tame=tame))


def _speaks(dialect: IDialect, sender: Sender) -> bool:
    with suppress(ValueError):
        return bool(sources(dialect, sender))
    return False


def _check_row(dialect: IDialect, source: RowSource, count: int) -> None:
    row = source.row.source
    if not source.simplest:
        _require(
            row.times_inherited,  # An extension may replace it.
            f"every row: we found no line that the row {row.text!r} both writes and reads",
        )
        return

    def reads_as_it_was_meant(drawn: bytes) -> None:
        data, meaning = cast(Sample, source.sample(drawn) or source.simplest)
        received = source.read(data)[1]
        _require(
            received == meaning,
            f"every row: {describe(data)} stands for {describe(meaning)} by the row {row.text!r}, "
            f"and is read as {describe(received)}",
        )
        # The reply to a command depends on that command, so it is tried only among the exchanges.
        if row.writes and not isinstance(meaning, m.Accepted | m.Refusal | None):
            is_a_request = isinstance(meaning, m.Request)
            _round_trip("round trip", dialect, (meaning, None) if is_a_request else (None, meaning))

    hold(reads_as_it_was_meant, st.binary(min_size=source.size, max_size=source.size), count)


@contextmanager
def _law(name: str, case: object) -> Iterator[None]:
    try:
        yield
    except AssertionError as error:
        raise AssertionError(f"{name}: {error}") from None
    except Exception as error:
        raise AssertionError(
            f"{name}: {describe(case)} raised {type(error).__name__}: {error}"
        ) from error


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise AssertionError(problem)


def _check_vocabulary(dialect: IDialect) -> None:
    """A server must be able to say whatever a session may have to."""
    needed: list[Exchange] = []
    if abilities(dialect).has_readings:
        needed += [(None, SAMPLE_READING), (None, FULL_READING)]
    if abilities(dialect).refuses:
        needed += [(None, m.Refusal(m.Reason.MALFORMED)), (None, m.Refusal(m.Reason.TOO_LONG))]
    if dialect.rules.login_first:
        needed += [(None, m.Refusal(m.Reason.BAD_LOGIN))]
    needed += [(m.Login("ana", "pw", m.Role.ADMIN), m.Refusal(m.Reason.BAD_PASSWORD))]
    for action in m.actions_taken_by(dialect):
        needed += [(m.Command(action), reply) for reply in command_replies(action)]
    for request, reply in needed:
        with _law("vocabulary", reply):
            if codecs := codecs_after(dialect, request):
                _require(spell(codecs[1], reply), f"the server cannot say {describe(reply)}")


def _round_trip(law: str, dialect: IDialect, exchange: tuple[Any, Any]) -> None:
    with _law(law, exchange):
        for sent, data, received, respell in _send(dialect, exchange):
            again = respell(received)
            # A spelling that holds the time changes by itself; a token is not in a bare OK.
            excused = respell(sent) != data or type(m.bare(received)) is not type(m.bare(sent))
            if isinstance(sent, m.Telemetry) and isinstance(received, m.Telemetry):
                # A value that was made up may be spelled in any way.
                excused |= not {*names_in(received)} <= {*names_in(sent)}
                excused |= bool(tables_of(dialect)) and received.timestamp is None
            _require(
                again == data or excused,
                f"{written(dialect, sent, data)}, and {read(dialect, received, data)}, "
                f"which is written {describe(again or 'in no way')}",
            )


def _no_injection(dialect: IDialect, exchange: Exchange) -> None:
    """Try each awkward character in each text field."""
    sample = (spell(dialect.server_codec(), SAMPLE_READING) or b"").decode("latin-1")
    marks = [mark for sender in SENDERS for mark in framing_of(dialect, sender).marks]
    own = [*(mark.decode("latin-1") for mark in marks), *(c for c in sample if not c.isalnum())]
    texts = [text for mark in sorted({*_AWKWARD, *own}) for text in (f"a{mark}a", f"a{mark}")]
    request, reply = exchange
    hostile = [(each, reply) for each in _with_each(texts, request)]
    hostile += [(request, each) for each in _with_each(texts, reply)]
    harmless = [data for _, data, _, _ in _send(dialect, exchange)]
    for case in hostile:
        with _law("no injection", case):
            for (sent, data, _, _), usual in zip(_send(dialect, case), harmless, strict=False):
                _require(
                    _shape(dialect, sent, data) == _shape(dialect, sent, usual),
                    f"{written(dialect, sent, data)}, which has a line too many",
                )


def _shape(dialect: IDialect, message: m.Message, data: bytes) -> list[tuple[int, int]]:
    """How many frames there are, and how many lines in each."""
    frames, _ = split(framing_of(dialect, sender_of(message)), data)
    return [(frame.count(b"\r"), frame.count(b"\n")) for frame in frames]


def _with_each(texts: list[str], message: Any) -> Iterator[Any]:
    if isinstance(message, m.UserList) and message.users:
        first, *others = message
        yield from (m.UserList((each, *others), message.count) for each in _with_each(texts, first))
    elif message is not None:
        for name, value in attrs.asdict(message, recurse=False).items():
            if isinstance(value, str) and name != "host":
                yield from (attrs.evolve(message, **{name: text}) for text in texts)


def _send(
    dialect: IDialect, exchange: tuple[Any, Any]
) -> Iterator[tuple[m.Message, bytes, m.Message, Callable[[m.Message], bytes | None]]]:
    """Check each message that can be written; give it, its bytes, their meaning, and a writer."""
    request, reply = exchange
    client, server = dialect.client_codec(), dialect.server_codec()

    def receive(codec: ICodec, sent: m.Message, data: bytes) -> m.Message:
        def fail(problem: str) -> AssertionError:
            return AssertionError(f"{written(dialect, sent, data)}, {problem}")

        try:
            _, rest = split(framing_of(dialect, sender_of(sent)), data)
            messages = [] if rest else read_all(dialect, sender_of(sent), data, codec)
        except ProtocolError as error:
            raise fail(f"which cannot be read: {error}") from None
        if rest:
            raise fail("which does not end as its framing demands")
        if len(messages) != 1:
            raise fail(f"which reads as {len(messages)} messages")
        (received,) = messages
        meaning = m.as_reply(request, received) if request and sent is reply else None
        if not _same(_as_coarse_as(dialect, sent, received), meaning or received):
            raise fail(f"and {read(dialect, received, data)}")
        if isinstance(sent, m.UserList) and isinstance(received, m.UserList):
            # A list may be only a count, or be cut where its frame is full.
            is_a_count = not received.users and received.count
            if len(received) < len(sent) and not is_a_count and _room(dialect) == inf:
                raise fail("which lacks a user")
        return received

    def as_reply(message: m.Message) -> bytes | None:
        codecs = codecs_after(dialect, request)
        return spell(codecs[1], message) if codecs else None

    if request is not None:
        if not (can_ask(dialect, request) and (data := spell(client, request))):
            return
        yield (
            request,
            data,
            receive(server, request, data),
            lambda other: spell(dialect.client_codec(), other),
        )
    if isinstance(reply, m.Alert) and not (tables_of(dialect) or spell_alert(dialect, reply)):
        return  # We send none to a codec that does not read it back.
    if reply is not None and (data := spell(server, reply)):
        yield reply, data, receive(client, reply, data), as_reply


def _room(dialect: IDialect) -> float:
    return framing_of(dialect, "server").room


def _as_coarse_as(dialect: IDialect, sent: Any, received: Any) -> Any:
    """A table may have a coarse time, or under four directions. Each row's law checks those."""
    table = tables_of(dialect).get("server")
    if table and isinstance(sent, m.Telemetry):
        sent = attrs.evolve(sent, timestamp=None)
    slots = [slot for row in table.rows for slot in row.slots] if table else []
    named = {each for slot in slots if slot.name == "heading" for each in slot.field.known_values()}
    heading = getattr(received, "heading", None)
    is_named = heading in named and getattr(sent, "heading", None) is not None
    return attrs.evolve(sent, heading=heading) if is_named else sent


def _same(sent: Any, received: Any) -> bool:
    if not isinstance(sent, m.WithToken):
        received = m.bare(received)
    if isinstance(sent, m.LoggedIn) and isinstance(received, m.Watching):
        return sent.role is m.Role.OBSERVER  # An observer's account may get the anonymous reply.
    return type(sent) is type(received) and all(
        _same_value(type(sent), name, getattr(sent, name), getattr(received, name))
        for name in attrs.fields_dict(type(sent))
    )


def _same_value(kind: type, name: str, sent: Any, received: Any) -> bool:
    # A field may be left out, and reasons may share a wording; writing it again checks those.
    if sent is None or received is None or name == "reason" or (kind, name) in _MAY_BE_CLEANED:
        return True
    if name == "users":
        return len(received) <= len(sent) and all(map(_same, sent, received))
    if name == "extras":
        return all(_same_value(kind, key, sent[key], received.get(key)) for key in sent)
    if name == "heading":
        return bool(abs((sent - received + 180) % 360 - 180) <= 45)
    if name == "value" and not isinstance(sent, str):
        return bool(abs(sent - received) < _PRECISION["speed"])
    if name in _PRECISION:
        return bool(abs(sent - received) < _PRECISION[name])
    return bool(sent == received)


def _any_lines(dialect: IDialect, sender: Sender) -> st.SearchStrategy[list[bytes]]:
    line = st.binary() | nearly_valid_lines(dialect, sender) | valid_lines(dialect, sender)
    with suppress(ValueError):  # It may refuse nothing.
        line |= invalid_lines(dialect, sender)
    return st.lists(line, min_size=1, max_size=6)


def _any_bytes(dialect: IDialect, sender: Sender, lines: list[bytes]) -> None:
    codec = reader_of(dialect, sender)
    with _law("any bytes", lines):
        for step in [*(lambda line=line: codec.decode(line) for line in lines), codec.flush]:
            with suppress(ProtocolError):
                result = step()
                _require(
                    isinstance(result, m.Message | None),
                    f"{describe(lines)} gave {describe(result)}",
                )


def _packet_boundaries(dialect: IDialect, sender: Sender, pieces: list[bytes]) -> None:
    """Between one connection's packets a server reads others', so here two take turns."""
    with _law("packet boundaries", pieces):
        whole, first, second = (Decoder(dialect, sender) for _ in range(3))
        expected = _comparable(whole.feed(b"".join(pieces)) + whole.flush(final=True))
        results: dict[Decoder, list[Decoded]] = {first: [], second: []}
        for piece in pieces:
            for decoder, decoded in results.items():
                decoded += decoder.feed(piece)
        for decoder, decoded in results.items():
            found = _comparable(decoded + decoder.flush(final=True))
            _require(
                found == expected,
                f"{describe(pieces)} gave {describe(found)}, not {describe(expected)}",
            )


def _comparable(decoded: list[Decoded]) -> list[object]:
    return [each.reason if isinstance(each, ProtocolError) else each for each in decoded]
