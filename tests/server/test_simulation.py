from random import Random

import pytest

from helpers.world import World, new_clock
from twisted_vatp import Accepted, Action, Reason, Refused, SimulatedVehicle
from twisted_vatp._server.stats import Stats
from twisted_vatp._server.tap.options import Options
from twisted_vatp._server.tap.vehicles import make_vehicle


def vehicle_after(*actions, **options):
    clock = new_clock()
    vehicle = SimulatedVehicle(clock, **options)
    for action in actions:
        vehicle.perform(action)
    return clock, vehicle


def state(vehicle):
    reading = vehicle.read()
    return reading.speed, reading.battery, reading.heading


def test_start():
    _, vehicle = vehicle_after()
    assert (*state(vehicle), vehicle.read().temperature) == (0, 100, 0, 25)
    assert vehicle.read().timestamp.isoformat() == "2025-10-04T10:30:00+00:00"


@pytest.mark.parametrize(
    ("actions", "expected"),
    [
        ([Action.SPEED_UP], (10, 98, 0)),
        ([Action.SPEED_UP] * 10, (100, 80, 0)),
        ([Action.SPEED_UP, Action.SLOW_DOWN], (0, 98, 0)),
        ([Action.TURN_LEFT], (0, 100, 270)),
        ([Action.TURN_RIGHT] * 5, (0, 100, 90)),
        ([Action.SPEED_UP, Action.SLOW_DOWN, Action.RECHARGE], (0, 100, 0)),
    ],
)
def test_actions(actions, expected):
    assert state(vehicle_after(*actions)[1]) == expected


@pytest.mark.parametrize(
    ("options", "before", "action", "reason"),
    [
        ({"battery": 9}, [], Action.SPEED_UP, Reason.LOW_BATTERY),
        ({}, [Action.SPEED_UP] * 10, Action.SPEED_UP, Reason.TOP_SPEED),
        ({"battery": 10, "max_speed": 10}, [Action.SPEED_UP], Action.SPEED_UP, Reason.LOW_BATTERY),
        ({}, [], Action.SLOW_DOWN, Reason.STOPPED),
        ({"battery": 0}, [], Action.TURN_LEFT, Reason.EMPTY_BATTERY),
        ({"battery": 0}, [], Action.TURN_RIGHT, Reason.EMPTY_BATTERY),
        ({}, [Action.SPEED_UP], Action.RECHARGE, Reason.MOVING),
    ],
)
def test_a_refusal_changes_nothing(options, before, action, reason):
    _, vehicle = vehicle_after(*before, **options)
    reading = vehicle.read()
    with pytest.raises(Refused) as refused:
        vehicle.perform(action)
    assert (refused.value.reason, vehicle.read()) == (reason, reading)


def test_steps_stop_at_the_limits():
    _, vehicle = vehicle_after(Action.SPEED_UP, max_speed=25, speed_step=20)
    assert vehicle.perform(Action.SPEED_UP) == Accepted(Action.SPEED_UP, 25, 0)
    assert [vehicle.perform(Action.SLOW_DOWN).speed for _ in range(2)] == [5, 0]


@pytest.mark.parametrize("interval", [0.2, 1, 10])
def test_ten_kmh_costs_one_percent_in_fifty_seconds_however_often_it_is_read(interval):
    clock, vehicle = vehicle_after(Action.SPEED_UP)
    began = clock.seconds()
    batteries = []
    for step in range(1, round(50 / interval) + 1):
        clock.advance(began + step * interval - clock.seconds())
        batteries.append(vehicle.read().battery)
    assert (set(batteries[:-1]), batteries[-1]) == ({98}, 97)


def test_an_empty_battery_stops_the_vehicle():
    clock, vehicle = vehicle_after(Action.SPEED_UP, battery=10)
    clock.advance(399)
    assert state(vehicle) == (10, 1, 0)
    clock.advance(1)
    assert state(vehicle) == (0, 0, 0)


def test_temperature_walks_within_bounds():
    clock, vehicle = vehicle_after(random=Random(1))
    temperatures = [25.0]
    for _ in range(30_000):
        clock.advance(10)
        temperatures.append(vehicle.read().temperature)
        assert abs(temperatures[-1] - temperatures[-2]) <= 1.0001
    assert (min(temperatures), max(temperatures)) == (-10, 50)


def test_temperature_follows_time_and_not_the_number_of_readings():
    (often_clock, often), (seldom_clock, seldom) = (vehicle_after(random=Random(7)) for _ in "ab")
    for _ in range(100):
        often_clock.advance(1)
        often.read()
    seldom_clock.advance(100)
    assert often.read().temperature == seldom.read().temperature != 25


@pytest.mark.parametrize("interval", [0.5, 10, 150])
def test_it_recharges_only_at_rest_however_often_it_is_read(interval):
    """At 100 km/h the 20 % that are left last for 100 s."""
    clock, vehicle = vehicle_after(Action.SPEED_UP, battery=22, speed_step=100, recharge=4)
    for _ in range(int(150 / interval)):
        clock.advance(interval)
        vehicle.read()
    assert state(vehicle) == (0, 20, 0)
    clock.advance(1000)
    assert state(vehicle) == (0, 100, 0)


@pytest.mark.parametrize("recharge", [-1, 101, float("nan"), "5", None])
def test_a_recharge_that_is_no_percentage(recharge):
    with pytest.raises(ValueError, match="recharge must be"):
        vehicle_after(recharge=recharge)


@pytest.mark.parametrize(("recharge", "cure"), [(0, "--recharge=5"), (0.01, "Wait: it recharges")])
def test_the_log_says_once_that_the_battery_is_flat_and_names_the_cure(recharge, cure, logged):
    clock, vehicle = vehicle_after(Action.SPEED_UP, battery=10, speed_step=100, recharge=recharge)
    world = World(clock=clock, vehicle=vehicle)
    world.tick()
    assert logged == []
    clock.pump([10] * 20)
    (warning,) = logged
    assert ("too low to drive" in warning, cure in warning) == (True, True)
    for action in (Action.RECHARGE, Action.SPEED_UP):
        vehicle.perform(action)
    clock.pump([10] * 60)
    assert logged == [warning] * 2


@pytest.mark.parametrize(("given", "battery"), [([], 0), (["--recharge=5"], 15)])
def test_the_option_recharges_and_is_off_by_default(given, battery):
    (options := Options()).parseOptions(["--battery=0", *given])
    vehicle = make_vehicle(clock := new_clock(), options, Stats())
    clock.advance(30)
    assert vehicle.read().battery == battery
