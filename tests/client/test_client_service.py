"""The client as a part of an application."""

from unittest.mock import patch

import pytest
from twisted.application.service import IService
from twisted.internet.defer import Deferred

import twisted_vatp as vatp
from helpers.scripted import ADMIN, Peer
from helpers.tabled import small
from twisted_vatp import Action, Disconnected, Role, VehicleClientService, connect
from twisted_vatp.testing import Pair


def service_of(peer, credentials=ADMIN, **options):
    url = f"{peer.dialect}://{credentials}host"
    service = VehicleClientService(peer.clock, url, endpoint=peer.endpoint, **options)
    service.startService()
    return service


def collect(client):
    readings = []

    async def watch():
        async for reading in client.telemetry():
            readings.append(reading)

    return readings, Deferred.fromCoroutine(watch())


def test_it_connects_after_a_first_attempt_that_fails_as_its_policy_says():
    peer, statuses = Peer("rfc"), []
    peer.endpoint.factory = None
    service = service_of(peer, retry_policy=lambda attempt: 7 * attempt, on_status=statuses.append)
    assert IService.providedBy(service)
    with pytest.raises(Disconnected):
        peer.wait(service.client.send(Action.SPEED_UP))
    began = peer.clock.seconds()
    peer.clock.advance(7)
    peer.endpoint.factory = peer.factory
    client = peer.wait(service.when_connected())
    assert (peer.clock.seconds() - began, client) == (21, service.client)
    assert [type(each) for each in statuses] == [Disconnected, Disconnected, type(None)]
    assert peer.wait(client.send(Action.SPEED_UP)).speed == 10


@pytest.mark.parametrize("state", ["away", "logging in", "connected"])
def test_it_stops_cleanly(state):
    peer = Peer("proto")
    peer.endpoint.factory = None if state == "away" else peer.factory
    service = service_of(peer)
    _, watching = collect(service.client)
    if state == "connected":
        peer.wait(service.when_connected())
    peer.wait(service.stopService())
    assert peer.wait(watching) is None
    peer.clock.advance(0)
    assert (peer.world.hub.peers(), service.client.connected) == ([], False)
    peer.wait(peer.world.hub.stopService())
    peer.clock.advance(60)  # This is the server's own wait for logins.
    assert peer.clock.getDelayedCalls() == []


def test_a_stop_fails_those_who_wait_and_a_new_start_works():
    peer = Peer("rfc")
    peer.endpoint.factory = None
    service = service_of(peer)
    waiting = service.when_connected()
    peer.wait(service.stopService())
    for each in (waiting, service.when_connected()):
        with pytest.raises(Disconnected, match="closed"):
            peer.wait(each)
    peer.endpoint.factory = peer.factory
    service.startService()
    assert peer.wait(peer.wait(service.when_connected()).telemetry().get()).battery == 100


@pytest.mark.parametrize("way", ["service", "connect"])
def test_readings_go_on_after_a_long_outage(way):
    peer = Peer("rfc")
    client = service_of(peer).client if way == "service" else peer.connect(reconnect=True)
    readings, watching = collect(client)
    peer.clock.pump([1] * 10)
    peer.endpoint.factory = None
    peer.drop_everyone()
    peer.clock.pump([10] * 100)
    assert (len(readings), watching.called) == (1, False)
    peer.endpoint.factory = peer.factory
    peer.clock.pump([1] * 30)
    assert len(readings) > 1


def test_it_can_be_stopped_from_its_own_on_status():
    peer, stopped = Peer("rfc"), []
    peer.endpoint.factory = None
    peer.wait(peer.world.hub.stopService())
    service = VehicleClientService(
        peer.clock,
        "proto://host",
        endpoint=peer.endpoint,
        on_status=lambda error: stopped.append(service.stopService()),
    )
    service.startService()
    peer.wait(stopped[0])
    assert (len(stopped), peer.clock.getDelayedCalls()) == (1, [])


@pytest.mark.parametrize("policy", [lambda failures: 1 / 0, lambda failures: None])
def test_a_policy_that_fails_is_logged_and_replaced(policy):
    peer, events = Peer("rfc"), []
    peer.endpoint.factory = None
    with patch("twisted_vatp._support.logs.globalLogPublisher", events.append):
        service = service_of(peer, retry_policy=policy)
    peer.endpoint.factory = peer.factory
    assert peer.wait(service.when_connected()).connected
    assert sum("retry policy failed" in event["log_format"] for event in events) == 1


def test_an_outage_is_logged_once(logged):
    peer = Peer("rfc")
    peer.endpoint.factory = None
    service_of(peer)
    peer.clock.pump([10] * 10)
    assert sum("The connection to rfc://host" in text for text in logged) == 1
    assert [text for text in logged if "adminpass" in text] == []


@pytest.mark.parametrize(
    ("url", "options", "error"),
    [
        ("morse://host", {}, vatp.UnknownDialect),
        ("rfc://host", {}, vatp.LoginFailed),
        ("proto://host", {"retry_policy": 5}, TypeError),
        ("proto://host", {"timeout": 0}, ValueError),
        ("proto://host", {"endpoint": "tcp:host:1"}, TypeError),
        ("proto://host", {"dialect": "rfc"}, ValueError),
    ],
)
def test_wrong_arguments_raise_at_once(url, options, error):
    with pytest.raises(error):
        VehicleClientService(Peer("rfc").clock, url, **options)


def test_with_a_role_an_observer_does_not_first_fail_as_an_admin():
    peer = Peer("rfc")
    assert peer.connect("observer1:obspass@", role=Role.OBSERVER).connected
    assert [line for line in peer.world.audit if "failed" in line] == []


@pytest.mark.parametrize("scheme", ["", "small://"])
def test_a_dialect_need_not_be_installed(scheme):
    pair = Pair(dialect := small())
    url = f"{scheme}{ADMIN}host"
    client = pair.wait(connect(pair.clock, url, dialect=dialect, endpoint=pair.endpoint))
    assert pair.wait(client.send(Action.SPEED_UP)) == vatp.Accepted(Action.SPEED_UP)
    with pytest.raises(vatp.UnknownDialect, match="dialect="):
        pair.wait(connect(pair.clock, "small://host"))
