"""The judge of whether replies are in the table's words. It hides no other judge's finding."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.decoder import read_all
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, Sender
from ..._protocol.messages import Reason
from ...tables._dialect import is_own_wording
from ..history.stream import Item
from ..history.transcript import Exchange, RecordedConnection
from .case import LIMITS, Case, in_words
from .judgement import Judgement, as_warning, differs, ours, passed
from .replies import success_of
from .roster import ClientKind
from .telemetry import out_of_range

_LOW_BATTERY = 25
_ANY_REFUSAL_WILL_DO = (ClientKind.NEAR_PASSWORD, ClientKind.NEAR_TOKEN)


def wording(case: Case) -> Iterator[Judgement]:
    is_nearly_flat = _is_nearly_flat(case)
    for exchange in case.exchanges:
        item = exchange.received
        has_its_own_judge = exchange.kind in (m.Poll, m.ListUsers) and not exchange.was_refused
        is_free = (has_its_own_judge and not case.must_be_refused(exchange)) or case.is_optional(
            exchange
        )
        if item and exchange.is_plain and not (is_free or out_of_range(item)):
            reasons = _reasons_for(case, exchange, is_nearly_flat=is_nearly_flat)
            yield _misworded(case, exchange, item, reasons) or passed()
    for exchange in [each for each in case.exchanges if each.received][:1]:
        first = exchange.connection.greeting
        if (
            first
            and isinstance(first.message, ProtocolError)
            and not abilities(case.dialect).greets
        ):
            why = f"the greeting is not in the table: {first.message}"
            yield differs(why, None, m.Welcome(), seen=[first])
    for connection in case.connections:
        yield from _unasked(case, connection)


def _unasked(case: Case, connection: RecordedConnection) -> Iterator[Judgement]:
    # With no readings at all, these lines are likely to be the readings.
    for item in connection.unasked if connection.is_in_step and case.readings else ():
        is_anothers = case.is_awaited(item) or case.situations.at(item.time)
        if isinstance(item.message, ProtocolError) and not is_anothers:
            why = f"the server sends a line that is not in the table: {item.message}"
            yield as_warning(differs(why, None, "a row for it", seen=[item]))


def unreadable(case: Case, side: Sender = "server") -> Iterator[Judgement]:
    """Whatever the request was, what comes back is in the table."""
    for _, item in case.items(side):
        error = item.message
        if isinstance(error, ProtocolError) and not (item.is_stray or item.is_unended):
            why, cause = f"a message cannot be read ({error})", re.sub(r"\d", "", str(error))
            yield differs(why, seen=[item], advice="", cause=cause)


def _misworded(
    case: Case, exchange: Exchange, item: Item, reasons: list[Reason]
) -> Judgement | None:
    dialect, reply, sender = case.dialect, exchange.reply, case.sender(exchange)
    wanted = m.Refusal(reasons[0], exchange.action) if reasons else success_of(exchange)
    if exchange.was_refused or reasons:
        is_free = not reasons or reasons[0] in {Reason.OTHER, *dialect.rules.unspecified}
        # Whoever mends a draft wants to know of each refusal that it lacks.
        is_free &= not (getattr(dialect, "draft", False) and isinstance(reply, ProtocolError))
        if is_free or sender in _ANY_REFUSAL_WILL_DO or case.situations.disturb(exchange):
            return None

    def finding(complaint: str) -> Judgement:
        # Refusals are spelled in one place, and so are commands that ran.
        why = f"the reply to {in_words(exchange)} {complaint}"
        return differs(why, exchange, wanted, cause=("wording", type(wanted)))

    if isinstance(reply, ProtocolError):
        return None if item.is_unended else finding(f"is not in the table: {reply}")
    if getattr(dialect, "draft", False):  # Its reasons and its spellings are the server's own.
        return None
    if case.is_misread(exchange) and not all(map(case.is_misread, case.alike(exchange))):
        return None  # It is understood at other times, so the fault is not in the words.
    if isinstance(reply, m.Refusal) and sender is not ClientKind.STRANGER:
        meant = [m.Refusal(reason, exchange.action) for reason in reasons]
        read_back = {reason for each in meant for reason in _read_back(dialect, each)}
        if reply.reason not in {*reasons, *read_back}:
            return finding("is not the refusal that the table has for that")
    if reply and not _is_exact(dialect, exchange, item, reply):
        return as_warning(finding("is not spelled as the table writes it"))
    return None


def _is_exact(dialect: IDialect, exchange: Exchange, item: Item, reply: m.Message) -> bool:
    if (
        type(reply) in dialect.rules.unspecified
        or item.data.strip() == ours(dialect, reply).strip()
    ):
        return True
    if not isinstance(reply, m.Accepted | m.Refusal):
        return not item.is_variant
    names_another = isinstance(reply, m.Accepted) and reply.action not in (None, exchange.action)
    return is_own_wording(dialect, item.data) and not (names_another and exchange.action)


def _reasons_for(case: Case, exchange: Exchange, *, is_nearly_flat: bool) -> list[Reason]:
    """The reasons for which the request should have been refused, the most exact first."""
    request, sender = exchange.request, case.sender(exchange)
    if exchange.succeeded or (case.ran(exchange) is not False and not exchange.was_refused):
        return []
    if exchange in case.roster.logins:
        if sender is ClientKind.WRONG_PASSWORD:
            return [Reason.BAD_PASSWORD, Reason.BAD_LOGIN]
        if sender is ClientKind.WRONG_TOKEN and any(
            e.succeeded for e in case.by_admin(m.TokenLogin)
        ):
            return [Reason.BAD_TOKEN, Reason.BAD_LOGIN]
        return [] if sender in (ClientKind.ADMIN, ClientKind.OBSERVER) else [Reason.OTHER]
    if isinstance(request, ProtocolError):
        if case.roster.offers_a_secret(exchange):
            return [Reason.OTHER]
        guards = [Reason.BAD_LOGIN, *([] if sender is ClientKind.ADMIN else [Reason.NOT_ADMIN])]
        return [request.reason, Reason.MALFORMED, Reason.UNKNOWN_ACTION, *guards]
    if case.must_be_refused(exchange):
        if any(each.wording == exchange.wording for each in case.by_admin(*exchange.key)):
            return [Reason.OTHER]  # It has passed the guard, and the judge of access tells of that.
        at_a_limit = [Reason.TOP_SPEED, Reason.STOPPED]  # The judge of access tells of these.
        return [Reason.NOT_ADMIN, Reason.BAD_TOKEN, Reason.BAD_LOGIN, *at_a_limit]
    if exchange.action:
        others = [reason for reason in m.VEHICLE_REASONS if reason is not Reason.OTHER]
        limit = None if is_nearly_flat else LIMITS.get(exchange.action)
        return [limit or Reason.OTHER, *others, Reason.NOT_ADMIN]
    return []


def _is_nearly_flat(case: Case) -> bool:
    """Then a refusal may be for the battery, in words that the table lacks."""
    levels = [getattr(each.message, "battery", None) for each in case.readings]
    return any(level is not None and level < _LOW_BATTERY for level in levels)


def _read_back(dialect: IDialect, refusal: m.Refusal) -> list[Reason]:
    """Reasons may share a wording, which reads as one of them."""
    with suppress(ProtocolError):
        read = read_all(dialect, "server", ours(dialect, refusal))
        return [each.reason for each in read if isinstance(each, m.Refusal)]
    return []
