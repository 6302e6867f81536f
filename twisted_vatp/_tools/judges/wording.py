"""The judge of whether replies are in the table's words. It hides no other judge's finding."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from ..._protocol import messages as m
from ..._protocol.decoder import read_all
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect
from ..._protocol.messages import Reason
from ...tables._dialect import is_own_wording
from ..history.events import EXAMINATION
from ..history.stream import Item
from ..history.transcript import Exchange
from . import advice
from .access import check_of
from .case import Case, subject_of
from .judgement import Judgement, as_warning, failed, like, ours, passed
from .replies import success_of
from .roster import ClientKind
from .service import SITUATIONS
from .telemetry import out_of_range

CHECK = "wording"

_LOW_BATTERY = 25
_LIMITS = {m.Action.SPEED_UP: Reason.TOP_SPEED, m.Action.SLOW_DOWN: Reason.STOPPED}
_ANY_REFUSAL_WILL_DO = (*SITUATIONS, EXAMINATION, "nearly-right-password", "nearly-right-token")


def wording(case: Case) -> Iterator[Judgement]:
    for exchange in case.exchanges:
        item = exchange.received
        has_its_own_judge = exchange.kind in (m.Poll, m.ListUsers) and not exchange.was_refused
        is_free = has_its_own_judge or case.is_optional(exchange)
        if item and exchange.is_plain and not (is_free or out_of_range(item)):
            yield _misworded(case, exchange, item) or passed(CHECK)
    for connection in case.connections:
        for item in connection.unasked:
            # With no readings at all, these lines are likely to be the readings.
            if isinstance(item.message, ProtocolError) and connection.is_in_step and case.readings:
                why = f"the server sends a line that is not in the table: {item.message}"
                finding = failed(CHECK, why, None, "a row for it", advice.WORDING, seen=[item])
                yield as_warning(finding)


def _misworded(case: Case, exchange: Exchange, item: Item) -> Judgement | None:
    dialect, reply, reasons = case.dialect, exchange.reply, _reasons_for(case, exchange)
    wanted = m.Refusal(reasons[0], exchange.action) if reasons else success_of(exchange)
    if exchange.was_refused or reasons:
        is_free = not reasons or reasons[0] in {Reason.OTHER, *dialect.rules.unspecified}
        if is_free or exchange.mark in _ANY_REFUSAL_WILL_DO:
            return None

    def finding(complaint: str) -> Judgement:
        why = f"the reply to {subject_of(exchange)} {complaint}"
        # Refusals are spelled in one place, and so are commands that ran.
        cause = CHECK, type(wanted)
        return failed(CHECK, why, exchange, like(dialect, wanted), advice.WORDING, cause=cause)

    if isinstance(reply, ProtocolError):
        return None if item.is_unended else finding(f"is not in the table: {reply}")
    if isinstance(reply, m.Refusal) and case.sender(exchange) is not ClientKind.STRANGER:
        meant = [m.Refusal(reason, exchange.action) for reason in reasons]
        if reply.reason not in {
            *reasons,
            *(r for each in meant for r in _read_back(dialect, each)),
        }:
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


def _reasons_for(case: Case, exchange: Exchange) -> list[Reason]:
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
        guards = [Reason.BAD_LOGIN, *([] if sender is ClientKind.ADMIN else [Reason.NOT_ADMIN])]
        return [request.reason, Reason.MALFORMED, Reason.UNKNOWN_ACTION, *guards]
    if check_of(case, exchange):
        if any(each.wording == exchange.wording for each in case.by_admin(*exchange.key)):
            return [Reason.OTHER]  # It has passed the guard, and the judge of access tells of that.
        at_a_limit = [Reason.TOP_SPEED, Reason.STOPPED]  # The judge of access tells of these.
        return [Reason.NOT_ADMIN, Reason.BAD_TOKEN, Reason.BAD_LOGIN, *at_a_limit]
    if exchange.action:
        others = [reason for reason in m.VEHICLE_REASONS if reason is not Reason.OTHER]
        limit = None if _is_nearly_flat(case) else _LIMITS.get(exchange.action)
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
