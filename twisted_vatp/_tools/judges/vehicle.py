"""The model of the vehicle: its readings, divided at the commands, and what was fitted to them.

The start state, the size of each step and the limits are the server's own. So they are learnt from
the readings, and what the readings do not show is None.
"""

from __future__ import annotations

from bisect import bisect, bisect_left
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import cast

from attrs import Factory, define, evolve

from ..._protocol import messages as m
from ..._protocol.errors import ProtocolError
from ..._protocol.messages import Action, Telemetry
from ..._protocol.readings import LEFT, RIGHT, as_received
from ..._protocol.samples import SAMPLE_READING
from ..history.events import StoppedReading
from ..history.stream import Item
from ..history.transcript import Exchange
from .case import Case

IN_FLIGHT = 0.03
"""A pushed reading that comes so soon after a command may have been made before it."""

CREEPING = 2.0
"""Some simulations add so many km/h of noise. A slower vehicle counts as one that stands still."""

LEAST_CHANGE = 0.25
"""A speed that changes by fewer km/h may only have been rounded otherwise."""

ROUNDING = 1.5
"""A heading in numbers may be off by so many degrees."""

SPEEDS = {Action.SPEED_UP, Action.SLOW_DOWN, Action.STOP}
SIDES = {Action.TURN_LEFT: LEFT, Action.TURN_RIGHT: RIGHT}

_ONE_ROUND = 0.2  # The seconds in which one reading reaches all clients.
_LATEST_EFFECT = 3  # An effect must show within so many readings.
_USUAL_TURNS = (90, 45, 30, 15, 10, 5, 20, 22.5, 60, 120, 180)

Change = Callable[[Telemetry, Telemetry], float]


def speed_change(before: Telemetry, after: Telemetry) -> float:
    return 0 if before.speed is None or after.speed is None else after.speed - before.speed


def heading_change(before: Telemetry, after: Telemetry) -> float:
    """The turn in degrees, from -180 to 180, where left is negative."""
    if before.heading is None or after.heading is None:
        return 0
    return -((before.heading - after.heading + 180) % 360 - 180)


def side_shown(reading: Telemetry) -> object:
    """The last turn, as a reading has it. Some dialects put that in the heading's place."""
    if reading.heading is None:
        return (reading.extras or {}).get("turn")
    return {270: LEFT, 90: RIGHT}.get(round(reading.heading))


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
    def before(self) -> Telemetry:
        return cast(Telemetry, self.first.message)

    @property
    def after(self) -> list[Telemetry]:
        return [cast(Telemetry, each.message) for each in self.later]

    @property
    def soon_after(self) -> list[Telemetry]:
        """An effect may show late."""
        return self.after[:_LATEST_EFFECT]

    @property
    def evidence(self) -> list[Item]:
        return [self.first, *self.later[:1]]

    @property
    def has_only_refusals(self) -> bool:
        return self.is_certain and bool(self.refused) and not self.ran

    @property
    def turns(self) -> list[Exchange]:
        return [each for each in self.ran if each.action in SIDES]

    @property
    def angle(self) -> float:
        return next(filter(None, self.changes(heading_change)), 0)

    def count(self, action: Action) -> int:
        return sum(each.action is action for each in self.ran)

    def has_only(self, action: Action, among: set[Action]) -> bool:
        """Whether that action ran, and nothing else that could disturb its effect."""
        others = {each.action for each in self.ran} - {action}
        is_disturbed = others & among or not others <= set(Action)
        return self.is_certain and self.count(action) > 0 and not is_disturbed

    def changes(self, change: Change) -> list[float]:
        return [change(self.before, each) for each in self.soon_after]


class VehicleModel:
    def __init__(self, case: Case) -> None:
        self._case = case
        self.segments = segments_of(case)
        is_whole = all(each.speed is not None for one in self.segments for each in one.after)
        self.of_speed = self.segments if is_whole else segments_of(case, "speed")
        self.speed_drifts = _drifts(self.of_speed, speed_change)
        self.speed_noise = _noise(self.of_speed, speed_change)
        self.heading_drifts = _drifts(self.segments, heading_change)
        self.heading_noise = _noise(self.segments, heading_change)
        self.turning = [each for each in self.segments if each.is_certain and each.turns]

    @cached_property
    def speed_step(self) -> float | None:
        """What one speed-up adds."""
        tries = [each for each in self.of_speed if each.has_only(Action.SPEED_UP, SPEEDS)]
        steps = [max(each.changes(speed_change)) / each.count(Action.SPEED_UP) for each in tries]
        return next((step for step in steps if step > LEAST_CHANGE / 2), None)

    @cached_property
    def resolution(self) -> float:
        """The degrees between two headings that the dialect can tell apart."""
        dialect, circle = self._case.dialect, range(0, 360, 10)
        written = (as_received(dialect, evolve(SAMPLE_READING, heading=each)) for each in circle)
        points = len({each and each.heading for each in written})
        if points == len(circle):
            return 0
        # A table may have eight points, and its server only four.
        headings = [each.heading or 0 for segment in self.segments for each in segment.after]
        return 360 / points if any(each % 90 for each in headings) else max(90, 360 / points)

    @cached_property
    def first_turn(self) -> float | None:
        """The degrees of the first single turn that showed."""
        angles = (abs(each.angle) for each in self.turning if len(each.turns) == 1)
        return next(filter(None, angles), None)

    @cached_property
    def turn_step(self) -> float | None:
        """The one step that explains all turns. The points of a compass may hide a smaller one."""
        steps = filter(None, [self.first_turn, *(_USUAL_TURNS if self.resolution else ())])
        return next((s for s in steps if all(self.fits(each, s) for each in self.turning)), None)

    def fits(self, segment: Segment, step: float) -> bool:
        net = segment.count(Action.TURN_RIGHT) - segment.count(Action.TURN_LEFT)
        errors = (each - net * step for each in segment.changes(heading_change))
        error = min(abs((each + 180) % 360 - 180) for each in errors)
        # The step was measured in whole degrees, and that error adds up.
        return error < self.resolution if self.resolution else error <= ROUNDING + abs(net) / 2

    @cached_property
    def changed_though_refused(self) -> list[Segment]:
        """The segments with only refused commands, in which it changed more than at rest."""
        least = max(2 * self.largest_drift, (self.speed_step or 2 * CREEPING) / 2)

        def has_changed(segment: Segment) -> bool:
            before, after = segment.before, segment.after[0]
            has_a_new_side = side_shown(after) in {LEFT, RIGHT} - {side_shown(before)}
            has_turned = heading_change(before, after) or has_a_new_side
            is_faster = abs(speed_change(before, after)) > least
            return is_faster or (bool(has_turned) and not any(self.heading_drifts))

        return [each for each in self.segments if each.has_only_refusals and has_changed(each)]

    @property
    def largest_drift(self) -> float:
        return max(map(abs, self.speed_drifts), default=0)


def segments_of(case: Case, having: str | None = None) -> list[Segment]:
    """``having`` names a value, and leaves out the readings that lack it."""
    commands = [each for each in case.exchanges if each.kind in (m.Command, ProtocolError)]
    starts = [each.time for each in commands]
    segments: list[Segment] = []
    done = 0
    # Nobody knows which commands ran for a client that does not read.
    end = min((each.time for each in case.events(StoppedReading)), default=inf)
    for item in (each for each in _without_copies(case) if each.time < end):
        is_polled = item in case.polled
        begun = (bisect_left if is_polled else bisect)(starts, item.time)
        is_in_flight = begun and not is_polled and _end(commands[begun - 1]) + IN_FLIGHT > item.time
        if is_in_flight or not isinstance(item.message, Telemetry):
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


def _drifts(segments: list[Segment], change: Change) -> list[float]:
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


def _noise(segments: list[Segment], change: Change) -> float | None:
    """How far a value changed at most when no command ran. Refused commands may be to blame."""
    refused = (each.changes(change)[0] for each in segments if each.has_only_refusals)
    return max(map(abs, [*_drifts(segments, change), *refused]), default=None)
