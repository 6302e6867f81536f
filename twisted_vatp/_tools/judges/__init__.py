"""The judges. Each is a function of a history and its dialect, and does no I/O."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from ..history.events import Kind
from . import (
    access,
    driving,
    lists,
    process,
    recorded,
    refused,
    replies,
    service,
    telemetry,
    turns,
    wire,
)
from .case import Case
from .judgement import Judgement
from .wording import wording

Judge = Callable[[Case], Iterator[Judgement]]

OF_THE_VEHICLE: list[Judge] = [
    driving.effects,
    driving.top_speed,
    turns.turns,
    refused.refused_commands,
]
"""These need readings of the vehicle at rest, if it may change by itself."""

OF_A_RECORDING: dict[Kind, list[Judge]] = {
    Kind.CLIENT: [recorded.requests],
    Kind.SERVER: [
        wire.unreadable,
        wire.ends,
        recorded.missing_replies,
        access.breaches,
        driving.ranges,
    ],
}
"""These need no scenario, and hold if other clients drive the vehicle too."""

JUDGES: list[Judge] = [
    service.breakdown,
    service.survival,
    service.neglect,
    service.dropped_clients,
    access.breaches,
    access.refusals,
    access.given_away,
    access.tokens,
    replies.greeting,
    replies.successes,
    replies.bad_requests,
    replies.one_reply,
    replies.closes,
    replies.reply_time,
    wording,
    lists.lists,
    lists.departed_users,
    wire.packets,
    wire.blank_lines,
    wire.long_lines,
    wire.ends,
    telemetry.arrival,
    telemetry.delivery,
    telemetry.unsubscribing,
    telemetry.period,
    telemetry.reading_format,
    driving.effects,
    driving.top_speed,
    driving.lowest_speed,
    driving.ranges,
    driving.recharging,
    turns.turns,
    refused.refused_commands,
    process.busy_loop,
    process.leaks,
    process.sanitizer,
]


def judge(case: Case, judges: Iterable[Judge] | None = None) -> list[Judgement]:
    """What the judges say. Of those that say the same for one cause, only the first is kept."""
    found: dict[object, Judgement] = {}
    for each in JUDGES if judges is None else judges:
        for judgement in each(case):
            found.setdefault((judgement.check, judgement.verdict, judgement.identity), judgement)
    return list(found.values())
