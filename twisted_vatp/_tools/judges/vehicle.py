"""The readings of a history, divided at the commands between them."""

from __future__ import annotations

from bisect import bisect, bisect_left
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from math import inf
from typing import NamedTuple, cast

from attrs import Factory, define

from ..._protocol import messages as m
from ..._protocol.errors import ProtocolError
from ..history.events import Kind
from ..history.stream import Item
from ..history.transcript import Exchange
from .case import Case
from .telemetry import out_of_range

IN_FLIGHT = 0.03
"""A pushed reading that comes so soon after a command may have been made before it."""

_ONE_ROUND = 0.2


class VehicleState(NamedTuple):
    """A reading, with 0 for a speed or a battery that it lacks."""

    speed: float
    battery: float
    heading: float | None
    extras: Mapping[str, object] | None


Change = Callable[[VehicleState, VehicleState], float]


def reading(item: Item) -> VehicleState:
    message = cast(m.Telemetry, item.message)
    return VehicleState(message.speed or 0, message.battery or 0, message.heading, message.extras)


@define
class Segment:
    """A reading, some commands, and the readings up to the next command."""

    first: Item
    ran: list[Exchange] = Factory(list)
    refused: list[Exchange] = Factory(list)
    is_certain: bool = True
    """Whether the replies tell which commands ran."""
    later: list[Item] = Factory(list)

    @property
    def before(self) -> VehicleState:
        return reading(self.first)

    @property
    def after(self) -> list[VehicleState]:
        return [reading(each) for each in self.later]

    @property
    def evidence(self) -> list[Item]:
        return [self.first, *self.later[:1]]

    @property
    def has_only_refusals(self) -> bool:
        return self.is_certain and bool(self.refused) and not self.ran

    def count(self, action: m.Action) -> int:
        return sum(each.action is action for each in self.ran)

    def has_only(self, action: m.Action, among: set[m.Action]) -> bool:
        """Whether that action ran, and nothing else that could disturb its effect."""
        others = {each.action for each in self.ran} - {action}
        is_disturbed = others & among or not others <= set(m.Action)
        return self.is_certain and self.count(action) > 0 and not is_disturbed

    def changes(self, change: Change) -> list[float]:
        """The change up to each of the next readings, since an effect may show late."""
        return [change(self.before, each) for each in self.after[:3]]


def segments_of(case: Case, having: str | None = None) -> list[Segment]:
    """``having`` names a value, and leaves out the readings that lack it."""
    commands = [each for each in case.exchanges if each.kind in (m.Command, ProtocolError)]
    starts = [each.time for each in commands]
    segments: list[Segment] = []
    done = 0
    # Nobody knows which commands ran for a client that does not read.
    end = min((each.time for each in case.events(Kind.STOP_READING)), default=inf)
    for item in (each for each in _without_copies(case) if each.time < end):
        is_polled = item in case.polled
        begun = (bisect_left if is_polled else bisect)(starts, item.time)
        is_in_flight = begun and not is_polled and _end(commands[begun - 1]) + IN_FLIGHT > item.time
        if is_in_flight or not isinstance(item.message, m.Telemetry):
            continue
        if having and getattr(item.message, having) is None:
            continue
        if not segments:
            segments.append(Segment(item))
        elif begun > done:
            first = (segments[-1].later or [segments[-1].first])[-1]
            segments.append(_segment(case, first, commands[done:begun]))
        segments[-1].later += [item] if item is not segments[-1].first else []
        done = begun
    return [each for each in segments if each.later]


def _without_copies(case: Case) -> Iterator[Item]:
    """One reading that goes to several clients does not show that the vehicle holds still."""
    last, window = -inf, min(_ONE_ROUND, (case.interval or inf) / 4)
    for item in case.readings:
        if item in case.polled or item.time - last > window:
            yield item
        last = last if item in case.polled else item.time


def _end(exchange: Exchange) -> float:
    return exchange.end if exchange.received else exchange.time + IN_FLIGHT


def _segment(case: Case, first: Item, commands: list[Exchange]) -> Segment:
    segment = Segment(first)
    for exchange in commands:
        ran = case.ran(exchange)
        if ran is None or not exchange.is_plain or (ran and not exchange.action):
            segment.is_certain = False
        (segment.ran if ran else segment.refused).append(exchange)
    return segment


def drifts(segments: list[Segment], change: Change) -> list[float]:
    """How a value changed between readings that have no command between them."""
    found = []
    for segment in segments:
        readings = segment.after
        if not (segment.ran or segment.refused):
            readings.insert(0, segment.before)
        elif not segment.changes(change)[0] and (segment.ran or not segment.is_certain):
            del readings[0]  # An effect that shows only in the second reading is no drift.
        found += [change(a, b) for a, b in pairwise(readings)]
    return found


def noise(segments: list[Segment], change: Change) -> list[float]:
    """How far a value changed when no command ran. Refused commands may be to blame."""
    refused = (each.changes(change)[0] for each in segments if each.has_only_refusals)
    return [abs(each) for each in (*drifts(segments, change), *refused)]


def speed_change(before: VehicleState, after: VehicleState) -> float:
    return after.speed - before.speed


def heading_change(before: VehicleState, after: VehicleState) -> float:
    """The turn in degrees, from -180 to 180, where left is negative."""
    if before.heading is None or after.heading is None:
        return 0
    return -((before.heading - after.heading + 180) % 360 - 180)


def bad_values(case: Case, field: str) -> Iterator[tuple[Item, list[Exchange]]]:
    """Each reading or reply that has a field out of its range, with the commands before it."""
    items = [*case.readings, *(item for _, item in case.items(Kind.SERVER))]
    for item in sorted((e for e in items if out_of_range(e) == field), key=lambda e: e.time)[:1]:
        yield (
            item,
            [e for e in case.exchanges if e.action and e.time <= item.time and not e.is_denied],
        )
