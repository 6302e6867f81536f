import signal
from itertools import product
from math import inf
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from twisted.internet.defer import Deferred, fail
from twisted.internet.task import deferLater

from helpers.processes import DIALECTS, free_ports
from helpers.scripted import Peer
from helpers.tabs import Tab
from helpers.world import World, command
from twisted_vatp import Action, Reason, Refused, connect
from twisted_vatp._client.url import URL
from twisted_vatp._server.upstream import Upstream
from twisted_vatp.testing._memory import MemoryEndpoint

AWAY, UNKNOWN = ["RESP|ERROR:Vehicle unavailable"], ["RESP|ERROR:Outcome unknown"]


def gateway_to(peer, max_stall=inf, account="admin1:adminpass"):
    url = URL.parse(f"{peer.dialect}://{account}@host")
    upstream = Upstream(peer.clock, url, peer.endpoint, max_stall=max_stall)
    upstream.startService()
    gateway = World(clock=peer.clock, vehicle=upstream, interval=0)
    peer.clock.advance(0)
    return gateway


@pytest.mark.parametrize(("far", "near"), list(product(DIALECTS, repeat=2)))
def test_every_pair_of_dialects(far, near, logged):
    peer = Peer(far, battery=12)
    endpoint = MemoryEndpoint(peer.clock, gateway_to(peer).factory(near))
    client = peer.wait(connect(peer.clock, f"{near}://admin2:admin123@host", endpoint=endpoint))
    stream = client.telemetry()

    def refusal(action):
        with pytest.raises(Refused) as refused:
            peer.wait(client.send(action))
        return refused.value.reason

    assert refusal(Action.SLOW_DOWN) is Reason.STOPPED
    for action in (Action.TURN_LEFT, Action.SPEED_UP, Action.SPEED_UP):
        peer.wait(client.send(action))
    assert [refusal(Action.SPEED_UP), refusal(Action.RECHARGE)] == [
        Reason.LOW_BATTERY,
        Reason.MOVING,
    ]
    reading = peer.wait(stream.get())
    assert (round(reading.speed), reading.battery, reading.heading) == (20, 8, 270)
    invented = far == "subscribe" and near in ("rfc", "colon")
    assert reading.temperature == (0 if invented else None if "subscribe" in (far, near) else 25)
    peer.clock.pump([10] * 30)
    assert refusal(Action.TURN_LEFT) is Reason.EMPTY_BATTERY
    assert sum("reports no temperature" in text for text in logged) == invented


def test_each_reading_is_passed_on_as_it_arrives_and_none_is_made_up():
    peer = Peer("proto", {"telemetry": ""})
    wire = gateway_to(peer).observer("rfc")
    peer.push("".join(f"DATA speed={n} battery=98.6 temp=1 heading=103.0\n" for n in range(50)))
    assert wire.heard() == [f"TELEM|{n}.0:99:1.0:EAST" for n in range(50)]
    peer.clock.pump([10] * 5)
    assert wire.heard() == []


def test_a_gateway_that_is_only_an_observer_upstream_offers_no_actions():
    peer = Peer("rfc")
    assert gateway_to(peer).hub.driver.actions()
    assert gateway_to(peer, account="observer1:obspass").hub.driver.actions() == []


def test_a_reply_tells_no_state_that_the_upstream_did_not():
    peer = Peer("colon", {"telemetry": ""})
    assert gateway_to(peer).admin("rfc").say("CMD|TURN LEFT") == ["RESP|OK:Command executed"]


@pytest.mark.parametrize("far", ["rfc", "proto", "token"])
def test_an_action_that_the_upstream_lacks_is_unsupported(far):
    wire = gateway_to(Peer(far, {"telemetry": ""})).admin("proto")
    assert wire.say("CMD RECHARGE") == ["NACK RECHARGE reason=UNSUPPORTED"]


def test_the_upstreams_own_words_come_through_as_text():
    peer = Peer("rfc", {"telemetry": "", "TURN": "RESP|DENIED:Wheel: stuck\r\x1b\n"})
    assert gateway_to(peer).admin("colon").say("CMD:TURN_LEFT") == ["CMD:FAIL:Wheel__stuck__"]


def test_our_accounts_decide_who_drives():
    peer = Peer("colon")
    assert gateway_to(peer).observer("rfc").say("CMD|SPEED UP") == ["RESP|ERROR:Permission denied"]
    assert peer.world.vehicle.read().speed == 0


def test_while_the_upstream_is_away(logged):
    peer = Peer("colon")
    gateway = gateway_to(peer)
    admins = [gateway.admin(dialect) for dialect in DIALECTS]
    performed = []
    peer.world.vehicle.perform = lambda action: performed.append(action) or Deferred()
    admins[0].say("CMD|SPEED UP")
    factory, peer.endpoint.factory = peer.endpoint.factory, None
    peer.drop_everyone()
    assert admins[0].heard() == UNKNOWN
    peer.clock.pump([1] * 100)
    assert [a.say(command(d, Action.TURN_LEFT)) for a, d in zip(admins, DIALECTS, strict=True)] == [
        ["RESP|ERROR:Vehicle unavailable"],
        ["ERROR 503 vehicle_unavailable"],
        ["ERROR VEHICLE UNAVAILABLE"],
        ["CMD-ERR action=TURN_LEFT reason=unavailable"],
        ["ERROR:CONNECTION_LOST"],
    ]
    assert not gateway.vehicle.available
    peer.endpoint.factory = factory
    peer.clock.pump([1] * 25)
    assert (gateway.vehicle.available, performed) == (True, [Action.SPEED_UP])
    assert all(admin.heard() for admin in admins)
    assert sum("The upstream colon://host:8080" in text for text in logged) == 2


@pytest.mark.parametrize("mishap", ["silence", "a lost connection"])
def test_a_written_command_is_unconfirmed_and_one_behind_it_is_refused(mishap):
    peer = Peer("rfc", {"TURN": "", "telemetry": ""})
    gateway = gateway_to(peer)
    first, second = gateway.admin("rfc"), gateway.admin("rfc")
    assert first.say("CMD|TURN LEFT") + second.say("CMD|SLOW DOWN") == []
    if mishap == "a lost connection":
        peer.factory.connection.transport.abortConnection()
    peer.clock.pump([0] + [1] * 10)
    assert (first.heard(), second.heard()) == (UNKNOWN, AWAY)
    assert not any("SLOW" in line for line in peer.factory.heard)


@pytest.mark.parametrize("far", DIALECTS)
def test_an_unconfirmed_command_stays_so_through_a_gateway(far):
    peer = Peer(far)
    peer.world.vehicle.perform = lambda action: fail(TimeoutError())
    assert gateway_to(peer).admin("rfc").say("CMD|TURN LEFT") == UNKNOWN


def test_a_command_that_waits_too_long_behind_slow_ones_is_refused_and_never_runs():
    peer, performed = Peer("rfc"), []
    gateway = gateway_to(peer)
    peer.world.vehicle.perform = lambda a: performed.append(a) or deferLater(peer.clock, 2)
    admins = [gateway.admin("rfc") for _ in range(5)]
    for admin in admins:
        admin.say("CMD|TURN LEFT")
    peer.clock.pump([0.5] * 6)
    done = ["RESP|OK:Command executed"]
    assert [admin.heard() for admin in admins] == [done, [], AWAY, AWAY, AWAY]
    peer.clock.pump([0.5] * 10)
    assert (admins[1].heard(), len(performed), gateway.vehicle.available) == (done, 2, True)


@pytest.mark.parametrize(("turn_comes_after", "runs"), [(0.3, True), (1.7, False)])
@pytest.mark.parametrize("sender", ["page", "line"])
def test_a_command_that_was_held_up_has_only_the_rest_of_its_time(sender, turn_comes_after, runs):
    peer, performed = Peer("rfc"), []
    gateway = gateway_to(peer)
    seconds = {Action.TURN_LEFT: 2.6, Action.TURN_RIGHT: turn_comes_after, Action.SPEED_UP: 0}
    peer.world.vehicle.perform = lambda a: performed.append(a) or deferLater(peer.clock, seconds[a])
    first, second, tab = gateway.admin("rfc"), gateway.admin("rfc"), Tab(gateway).log_in()
    first.say("CMD|TURN LEFT", *["CMD|SPEED UP"] * (sender == "line"))
    second.say("CMD|TURN RIGHT")
    peer.clock.pump([2.6, 0, 0])
    if sender == "page":
        tab.do("speed-up", at=tab.time)
    peer.clock.pump([0.1] * 30)
    assert (Action.SPEED_UP in performed) == runs
    if sender == "page":
        assert tab.answer()[0] == (200 if runs else 412)


def test_a_connected_upstream_that_falls_silent_counts_as_away():
    peer = Peer("rfc", {})
    gateway = gateway_to(peer)
    peer.clock.pump([1] * 61)
    assert not gateway.vehicle.available
    peer.push("TELEM|0.0:1:1.0:EAST\n")
    assert gateway.vehicle.available


def test_the_silence_is_counted_from_the_login():
    peer = Peer("rfc", {"telemetry": ""})
    gateway = gateway_to(peer)
    peer.clock.pump([1] * 50)
    peer.factory.connection.transport.abortConnection()
    peer.clock.pump([1] * 30)
    assert gateway.vehicle.available


@pytest.mark.parametrize("first", ["timer", "reading", "command"])
@pytest.mark.parametrize("seconds", [0.7, 1.1, 8])
def test_what_waited_while_the_gateway_stood_still_is_not_passed_on(seconds, first):
    peer = Peer("rfc", {"telemetry": ""})
    admin = gateway_to(peer, max_stall=1).admin("rfc")
    socket = peer.factory.connection.transport.other
    events = {
        "timer": lambda: peer.clock.advance(0),
        "reading": lambda: socket.protocol.dataReceived(b"TELEM|1.0:1:1.0:EAST\n" * 2),
        "command": lambda: admin.protocol.dataReceived(b"CMD|TURN LEFT\n"),
    }
    peer.clock.rightNow += seconds
    for event in (events.pop(first), *events.values()):
        event()
    peer.clock.pump([0] + [0.25] * 8)
    prompt = ["RESP|OK:Command executed", *["TELEM|1.0:1:1.0:EAST"] * 2]
    assert sorted(admin.heard()) == (prompt if seconds < 1 else AWAY)
    assert ("CMD|TURN LEFT" in peer.factory.heard) == (seconds < 1)
    peer.push("TELEM|2.0:1:1.0:EAST\n")
    assert admin.heard() == ["TELEM|2.0:1:1.0:EAST"]


def health(server):
    try:
        with urlopen(server.web + "healthz") as response:
            return response.status
    except HTTPError as error:
        with error:
            return error.code


def test_a_real_upstream_is_killed_and_comes_back(serve):
    (port,) = free_ports()
    gateway = serve(
        f"--upstream=colon://127.0.0.1:{port}", "--web=0", env={"VATP_PASSWORD": "admin123"}
    )
    admin = gateway.admin()
    assert health(gateway) == 503
    for round_ in (1, 2):
        upstream = serve("--dialect=colon", f"--port={port}", "--udp")
        gateway.wait_for("works again", times=round_)
        assert admin.line().startswith("TELEM|0.0:100:")
        assert (admin.ask("CMD|SPEED UP"), health(gateway)) == ("RESP|OK:Command executed", 200)
        upstream.kill()
        gateway.wait_for("is failing", times=round_ + 1)
        assert [admin.ask("CMD|SPEED UP")] == AWAY
        assert health(gateway) == 503
    assert gateway.stop(signal.SIGTERM) in (-signal.SIGTERM, 1)  # the second is Windows's
    assert "admin123" not in gateway.output


def test_a_refused_login_is_logged_even_during_an_outage(logged):
    peer = Peer("colon", {"adminpass": "AUTH:FAIL:no\n"})
    factory, peer.endpoint.factory = peer.endpoint.factory, None
    gateway_to(peer)
    peer.endpoint.factory = factory
    peer.clock.pump([1] * 60)
    assert [text.split(": ")[1] for text in logged if "is failing" in text] == [
        "cannot reach colon://host:8080",
        "login failed",
    ]
