from types import SimpleNamespace

import pytest
from twisted.internet.defer import Deferred

from helpers.world import START, new_clock
from twisted_vatp import Telemetry, get_dialect
from twisted_vatp._server.broadcaster import Broadcaster
from twisted_vatp._server.stats import Stats

READING = Telemetry(1, 2, 3, 0)


class Observer:
    def __init__(self, dialect="rfc", on_delivery=lambda: None):
        self.dialect = get_dialect(dialect) if isinstance(dialect, str) else dialect
        self.lines = []
        self.on_delivery = on_delivery

    def offer(self, line):
        self.on_delivery()
        self.lines.append(line)
        return True


def broadcasting(observers, read=lambda: READING, clock=None):
    clock = clock or new_clock()
    broadcaster = Broadcaster(clock, SimpleNamespace(read=read), 10, Stats())
    for observer in observers:
        broadcaster.add(observer.dialect, observer)
    broadcaster.start()
    return clock, broadcaster


def test_each_dialect_is_encoded_once_a_tick():
    observers = [Observer(dialect) for dialect in ["rfc", "colon"] * 300]
    broadcasting(observers)[0].advance(10)
    assert len({id(line) for observer in observers for line in observer.lines}) == 2
    assert {len(observer.lines) for observer in observers} == {1}


def test_a_failing_observer_stops_nobody_and_is_reported_once(logged):
    good = Observer()
    clock, _ = broadcasting([Observer(on_delivery=lambda: 1 / 0), good])
    clock.pump([10] * 3)
    assert len(good.lines) == 3
    assert logged == ["Delivering telemetry to an observer is failing: division by zero"]


def test_a_failing_dialect_stops_no_other(logged):
    codec = SimpleNamespace(encode=lambda reading: 1 / 0)
    broken, good = Observer(SimpleNamespace(name="odd", server_codec=lambda: codec)), Observer()
    broadcasting([broken, good])[0].pump([10] * 2)
    assert (len(broken.lines), len(good.lines)) == (0, 2)
    assert logged == ["Writing telemetry in odd is failing: division by zero"]


@pytest.mark.parametrize("bad_answer", [lambda: 1 / 0, lambda: "nonsense", Deferred])
def test_a_failing_or_silent_vehicle_does_not_stop_the_ticks(bad_answer, logged):
    answers = [bad_answer, bad_answer]
    observer = Observer()
    clock, _ = broadcasting([observer], lambda: answers.pop()() if answers else READING)
    clock.pump([10] * 12)
    assert observer.lines
    assert [text.partition(":")[0] for text in logged] == [
        "Reading the vehicle is failing",
        "Reading the vehicle works again",
    ]


def test_the_reactor_gets_turns_within_a_sweep():
    clock = new_clock()
    observers = [Observer() for _ in range(3000)]
    served_by_then = []

    def count():
        served_by_then.append(sum(len(observer.lines) for observer in observers))

    observers[0].on_delivery = lambda: clock.callLater(0, count)
    broadcasting(observers, clock=clock)
    clock.advance(10)
    assert 0 < served_by_then[0] <= 600


def test_ticks_keep_their_schedule_and_a_long_sweep_skips_some():
    clock = new_clock()
    times, lengths = [], [3, 25, 3, 0, 0]

    def take_time():
        times.append(clock.seconds() - START)
        clock.rightNow += lengths.pop(0)

    broadcasting([Observer(on_delivery=take_time)], clock=clock)
    while len(times) < 5:
        clock.advance(1)
    assert times == [10, 20, 50, 60, 70]


def test_stopping_leaves_nothing_on_the_clock_even_while_the_vehicle_is_asked(logged):
    clock, broadcaster = broadcasting([], Deferred)
    clock.advance(10)
    broadcaster.stop()
    assert (clock.getDelayedCalls(), logged) == ([], [])


def test_a_missing_temperature_is_warned_of_once_in_all(logged):
    observers = [Observer(dialect) for dialect in ("proto", "rfc", "colon")]
    broadcasting(observers, lambda: Telemetry(1, 2, None, 0))[0].pump([10] * 3)
    assert logged == ["The vehicle reports no temperature; dialects that need one get 0.0"]
