"""The judges of where messages end: where the framing says, and not where the packets do."""

from __future__ import annotations

import re
from collections.abc import Iterator

from attrs import evolve

from ..._protocol import messages as m
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import framing_of
from ..._support.text import quote
from ..history.events import Kind
from ..history.stream import Item
from ..history.transcript import Exchange, RecordedConnection
from . import advice
from .case import Case, subject_of
from .judgement import Judgement, as_warning, failed, ours, passed, unknown

_NAMES: dict[type, str] = {
    m.Telemetry: "a reading",
    m.Welcome: "the greeting",
    m.Refusal: "a refusal",
}


def packets(case: Case) -> Iterator[Judgement]:
    """A request must be understood as it is when it comes whole and alone."""
    plain: dict[object, list[Exchange]] = {}
    for each in case.exchanges:
        if each.is_plain and each.received and not _variation(case, each):
            plain.setdefault((each.key, case.sender(each)), []).append(each)
    out_of_step: set[RecordedConnection] = set()
    for each in case.exchanges:
        check, is_over = _variation(case, each), each.received or each.timed_out or each.was_last
        if check and is_over and each.needs_a_reply and each.connection not in out_of_step:
            judgement = _judge(case, check, each, plain.get((each.key, case.sender(each)), []))
            out_of_step |= {each.connection} if judgement.is_finding else set()
            yield judgement


def _variation(case: Case, exchange: Exchange) -> str | None:
    """The check for the way in which a good request was sent, unless that was the plain way."""
    if not isinstance(exchange.request, m.Request):
        return None
    if len(exchange.sent.packets) > 1:
        return "split-across-packets"
    if exchange.sent.is_joined:
        return "several-in-one-packet"
    ends_in_lf = framing_of(case.dialect, "client").separator == b"\n"
    return "crlf" if ends_in_lf and exchange.sent.data.endswith(b"\r\n") else None


def _judge(case: Case, check: str, exchange: Exchange, plain: list[Exchange]) -> Judgement:
    good = [each.received for each in plain if each.received and (each.succeeded or case.ran(each))]
    if not good or any(each.others for each in plain):
        return unknown(check, "the request does not work when it is sent plainly, either")
    reason = getattr(exchange.reply, "reason", m.Reason.OTHER)
    is_usual = (
        exchange.succeeded
        or (reason in m.VEHICLE_REASONS and reason is not m.Reason.OTHER)
        or any(each.wording == exchange.wording for each in plain)
    )
    if is_usual and not exchange.others:
        return passed(check)
    subject, expected = subject_of(exchange), f"the like of {quote(good[0].data)}"
    if check == "crlf":
        why = f"{subject} that ends in CRLF is not understood"
        return as_warning(failed(check, why, exchange, expected, advice.CRLF))
    if check == "split-across-packets":
        why = f"{subject} that is sent in two packets is not understood"
        return failed(check, why, exchange, expected, advice.NOT_A_LINE)
    joined = [
        e for e in exchange.connection.exchanges if e.time == exchange.time and e.sent.is_joined
    ]
    count = sum(each.succeeded for each in joined)
    why = f"of {len(joined)} requests in one packet, {f'only {count}' if count else 'none'} works"
    seen = [each.received for each in joined if each.received]
    finding = failed(check, why, exchange, "a reply to each", advice.NOT_A_LINE, seen=seen)
    return evolve(finding, sent=[b"".join(each.sent.data for each in joined)])


def blank_lines(case: Case) -> Iterator[Judgement]:
    for connection, item in case.items(Kind.CLIENT):
        if item.message is None and not item.data.strip():
            later = [each for each in connection.items[Kind.SERVER] if each.time >= item.time]
            if any(not isinstance(each.message, m.BROADCASTS) for each in later):
                yield passed("blank-line")
            elif connection.was_dropped:
                why = "a blank line closes the connection"
                finding = failed("blank-line", why, None, "it stays open", advice.BLANK_LINE)
                yield as_warning(evolve(finding, sent=item.packets, received=[], closed=True))


def long_lines(case: Case) -> Iterator[Judgement]:
    dialect, check = case.dialect, "overlong-line"
    own, general = (ours(dialect, m.Refusal(r)) for r in (m.Reason.TOO_LONG, m.Reason.MALFORMED))
    if m.Reason.TOO_LONG in dialect.rules.unspecified or own == general:
        return
    for exchange in case.exchanges:
        if exchange.mark == check and len(exchange.sent.data) > dialect.max_line_length:
            replies = [each.data for each in exchange.connection.items[Kind.SERVER]]
            if own not in replies:
                why = "an overlong request does not get the error that the table has for it"
                yield as_warning(failed(check, why, exchange, quote(own), advice.TOO_LONG))


def unreadable(case: Case, side: Kind = Kind.SERVER) -> Iterator[Judgement]:
    """Whatever the request was, what comes back is in the table."""
    for _, item in case.items(side):
        error = item.message
        if isinstance(error, ProtocolError) and not (item.is_stray or item.is_unended):
            why, cause = f"a message cannot be read ({error})", re.sub(r"\d", "", str(error))
            yield failed("wording", why, seen=[item], cause=cause)


def ends(case: Case, side: Kind = Kind.SERVER) -> Iterator[Judgement]:
    """Each message has its end, and nothing follows that."""
    earlier: dict[RecordedConnection, Item] = {}
    for connection, item in case.items(side):
        before = earlier.get(connection)
        if finding := _bad_end(case, side, connection, before, item):
            yield evolve(finding, cause=(finding.check, finding.verdict, side))
        elif item.message is not None and not before:
            yield from map(passed, ("message-end", "stray-bytes"))
        if item.message is not None:
            earlier[connection] = item


def _bad_end(
    case: Case, side: Kind, connection: RecordedConnection, before: Item | None, item: Item
) -> Judgement | None:
    who, nothing = f"the {side.value}", "nothing after the end"
    # A message may be cut short by the close of its connection.
    is_cut = not isinstance(item.message, m.Message) and connection.closed < item.time + 0.1
    if item.is_unended and not is_cut and case.mark_at(item.time) != "long-user-list":
        framing = framing_of(case.dialect, "server" if side is Kind.SERVER else "client")
        end = f"{quote(framing.wrap(b''))} at its end" if framing.typed else "all of its bytes"
        why = f"{who} sends {_name(item)} without its end"
        return failed("message-end", why, None, end, advice.NO_END, seen=[item])
    if item.is_stray:
        strays = [e for e in connection.items[side] if e.is_stray and e.time == item.time]
        count = sum(len(each.data) for each in strays)
        why = f"{who} sends {count} stray byte{'s' if count > 1 else ''} after {_name(before)}"
        # Only the first is shown. They come from the program's memory, and may hold a password.
        shown = Item(None, [before.data if before else b"", b"\0"], item.time)
        return failed("stray-bytes", why, None, nothing, advice.STRAY_BYTES, seen=[shown])
    if item.message is None and not item.data.strip() and before and not _ends_blank(case, before):
        why, seen = f"{who} sends a blank line after {_name(before)}", [before, item]
        return as_warning(failed("stray-bytes", why, None, nothing, advice.BLANK_AFTER, seen=seen))
    return None


def _name(item: Item | None) -> str:
    return _NAMES.get(type(item.message if item else None), "a message")


def _ends_blank(case: Case, item: Item) -> bool:
    own = ours(case.dialect, item.message) if isinstance(item.message, m.Message) else b""
    return isinstance(item.message, m.UserList) or own.replace(b"\r", b"").endswith(b"\n\n")
