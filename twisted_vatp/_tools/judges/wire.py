"""The judges of where messages end: where the framing says, and not where the packets do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial

from ..._protocol import messages as m
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import Sender, framing_of
from ..._support.text import quote
from ..history.stream import Item
from ..history.transcript import Exchange, RecordedConnection
from .case import Case, in_words
from .judgement import Judgement, as_warning, differs, failed, ours, passed, unknown
from .situations import Situation, Variation, oddity_of, variation_of

# A fault of the wire is one whatever its messages mean.
_broken = partial(failed, needs_the_meaning=False)

_SHARED_BUFFER = "All clients share one buffer for what has come so far: give each its own."
_TOO_LONG = "When the buffer fills up with no end of line in it, send the error and close."
_BLANK_AFTER = "The text ends in \\n, and the function that sends it adds another."

_NAMES: dict[type, str] = {
    m.Telemetry: "a reading",
    m.Welcome: "the greeting",
    m.Refusal: "a refusal",
}


def packets(case: Case) -> Iterator[Judgement]:
    """A request must be understood as it is when it comes whole and alone."""
    out_of_step: set[RecordedConnection] = set()
    understood: set[Variation] = set()
    for each in case.exchanges:
        variation = variation_of(case.dialect, each)
        is_over = each.received or each.timed_out or each.was_last
        if variation and is_over and each.needs_a_reply and each.connection not in out_of_step:
            # The first piece of a request that is out of turn may have had company.
            is_shared = variation in understood and _has_had_company(case, each)
            judgement = _compare(case, variation, each, is_shared=is_shared)
            if judgement.is_finding:
                out_of_step.add(each.connection)
            elif not judgement.why:
                understood.add(variation)
            yield judgement


def _has_had_company(case: Case, exchange: Exchange) -> bool:
    """Whether other clients have come, gone or spoken between the pieces of a request."""
    connection = exchange.connection
    earlier = connection.exchanges[: connection.exchanges.index(exchange)]
    since = earlier[-1].time if earlier else connection.opened
    return len(exchange.sent.packets) > 1 and any(
        since < time < exchange.time
        for other in case.connections
        if other is not connection
        for time in (other.opened, other.closed, *(each.time for each in other.exchanges))
    )


def _compare(case: Case, variation: Variation, exchange: Exchange, *, is_shared: bool) -> Judgement:
    plain = [e for e in case.alike(exchange) if e.received and not variation_of(case.dialect, e)]
    good = [each.received for each in plain if each.received and (each.succeeded or case.ran(each))]
    if not good or any(map(_has_further_replies, plain)):
        return unknown("the request does not work when it is sent plainly, either", variation)
    reason = getattr(exchange.reply, "reason", m.Reason.OTHER)
    is_usual = (
        exchange.succeeded
        or (reason in m.VEHICLE_REASONS and reason is not m.Reason.OTHER)
        or any(each.wording == exchange.wording for each in plain)
    )
    if is_usual and not _has_further_replies(exchange):
        return passed(variation)
    why = f"{in_words(exchange)} that {variation.value} is not understood"
    expected = f"the like of {quote(good[0].data)}"
    if is_shared and not (exchange.is_ignored or case.is_misread(exchange)):
        return unknown("its reply may depend on the other clients", variation)
    if is_shared:
        why += ", if other clients act in between"
        return _broken(why, exchange, expected, about=Situation.COME_AND_GO, advice=_SHARED_BUFFER)
    if variation is not Variation.JOINED:
        finding = _broken(why, exchange, expected, about=variation)
        return as_warning(finding) if variation is Variation.CRLF else finding
    joined = [e for e in exchange.connection.exchanges if e.time == exchange.time]
    count = sum(each.succeeded for each in joined)
    why = f"of {len(joined)} requests in one packet, {f'only {count}' if count else 'none'} works"
    sent = Item(None, [b"".join(each.sent.data for each in joined)], exchange.time)
    seen = [each.received for each in joined if each.received]
    return _broken(why, exchange, "a reply to each", about=variation, sent=[sent], seen=seen)


def _has_further_replies(exchange: Exchange) -> bool:
    """A line that nobody can read may have come unasked."""
    return any(not isinstance(each.message, ProtocolError) for each in exchange.others)


def blank_lines(case: Case) -> Iterator[Judgement]:
    for connection, item in case.items("client"):
        if item.message is None and not item.data.strip():
            later = [each for each in connection.items["server"] if each.time >= item.time]
            if any(not isinstance(each.message, m.BROADCASTS) for each in later):
                yield passed()
            elif connection.was_dropped:
                why = "a blank line closes the connection"
                yield as_warning(_broken(why, None, "it stays open", sent=[item]))


def long_lines(case: Case) -> Iterator[Judgement]:
    dialect = case.dialect
    own, general = (ours(dialect, m.Refusal(r)) for r in (m.Reason.TOO_LONG, m.Reason.MALFORMED))
    if m.Reason.TOO_LONG in dialect.rules.unspecified or own == general:
        return
    for exchange in case.exchanges:
        if oddity_of(dialect, exchange) is not Situation.OVERLONG:
            continue
        connection = exchange.connection
        has_waited = connection.was_dropped or connection.closed > exchange.time + 0.1
        if has_waited and own not in [each.data for each in connection.items["server"]]:
            why = "an overlong request does not get the error that the table has for it"
            yield as_warning(differs(why, exchange, quote(own), advice=_TOO_LONG))


def ends(case: Case, side: Sender = "server") -> Iterator[Judgement]:
    """Each message has its end."""
    framing = framing_of(case.dialect, side)
    end = f"{quote(framing.wrap(b''))} at its end" if framing.typed else "all of its bytes"
    for connection, item in case.items(side):
        # A message may be cut short by the close of its connection.
        is_cut = not isinstance(item.message, m.Message) and connection.closed < item.time + 0.1
        if not item.is_unended:
            yield passed()
        elif not is_cut and case.situations.at(item.time) is not Situation.LONG_LIST:
            why = f"the {side} sends {_name(item)} without its end"
            yield _broken(why, None, end, seen=[item])


def strays(case: Case, side: Sender = "server") -> Iterator[Judgement]:
    """Nothing follows the end of a message."""
    sizes: Counter[tuple[RecordedConnection, float]] = Counter()
    for connection, item in case.items(side):
        sizes[connection, item.time] += len(item.data) * item.is_stray
    earlier: dict[RecordedConnection, Item] = {}
    expected = "nothing after the end"
    for connection, item in case.items(side):
        before = earlier.get(connection)
        if item.is_stray:
            size = sizes[connection, item.time]
            why = f"the {side} sends {size} stray byte{'s' * (size > 1)} after {_name(before)}"
            # Only the first is shown. They come from the program's memory, and may hold a password.
            shown = Item(None, [(before.data if before else b"") + b"\0"], item.time)
            yield _broken(why, None, expected, seen=[shown])
        elif item.message is not None:
            earlier[connection] = item
            yield passed()
        elif before and not item.data.strip() and not _ends_blank(case, before):
            why = f"the {side} sends a blank line after {_name(before)}"
            finding = _broken(
                why, None, expected, seen=[before, item], advice=_BLANK_AFTER, cause="blank"
            )
            yield as_warning(finding)


def _name(item: Item | None) -> str:
    return _NAMES.get(type(item.message if item else None), "a message")


def _ends_blank(case: Case, item: Item) -> bool:
    own = ours(case.dialect, item.message) if isinstance(item.message, m.Message) else b""
    return isinstance(item.message, m.UserList) or own.replace(b"\r", b"").endswith(b"\n\n")
