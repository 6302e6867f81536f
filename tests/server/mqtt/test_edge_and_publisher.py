"""The format, the edge and the publisher, on a clock and with a broker that is a list."""

import json
from contextlib import suppress
from datetime import datetime, timezone
from math import inf

import pytest
from attrs import evolve
from twisted.internet.defer import fail

from helpers.brokers import Fleet, Link
from helpers.tabs import Tab
from helpers.world import World, new_clock
from twisted_vatp import Action, Reason, Refused, Telemetry
from twisted_vatp._server.mqtt import payloads
from twisted_vatp._server.mqtt.edge import Edge
from twisted_vatp._server.mqtt.publisher import Publisher
from twisted_vatp._server.mqtt.readings import read_reading
from twisted_vatp._server.mqtt.url import BrokerURL
from twisted_vatp._server.mqtt.values import BadPayload

READING = b'{"speed": 5, "battery": 50}'
AWAY, UNKNOWN = ["RESP|ERROR:Vehicle unavailable"], ["RESP|ERROR:Outcome unknown"]


class Prefix:
    """An edge and any number of vehicles' servers, which all hear what they subscribe to."""

    def __init__(self):
        self.clock, self.links, self.replies = new_clock(), [Link()], []
        edge = Edge(self.clock, self.links[0], name="north", silence=60, max_stall=inf)
        self.admin = World(clock=self.clock, vehicle=edge, interval=0).admin("rfc")
        edge.broker_connected(self.links[0].topics)

    def start(self, take_commands=True, reads_status=True, **options):
        self.links.append(link := Link())
        link.world = World(clock=self.clock, interval=1000)
        Publisher(link.world.hub, link, take_commands=take_commands, **options).broker_connected(
            link.topics
        )
        link.optional = link.optional if reads_status else []
        self.flush()
        return link

    def kill(self, link, will=True):
        self.links.remove(link)
        if will:
            self.deliver("status", link.will)

    def publish(self, topic, **fields):
        self.deliver(topic, json.dumps(fields).encode())

    def deliver(self, topic, payload, retained=False):
        self.replies += [json.loads(payload)] if topic == "reply" else []
        for link in self.links:
            if topic in (*link.topics, *link.optional):
                with suppress(BadPayload):
                    link.listener.received(topic, payload, retained)

    def flush(self):
        while link := next((link for link in self.links if link.sent), None):
            self.deliver(*link.sent.pop(0))

    def run(self, seconds):
        for _ in range(int(2 * seconds)):
            self.clock.advance(0.5)
            self.flush()

    def drive(self, *replies):
        """Turn, and return the answer. `replies` come from others, before any of ours."""
        heard = self.admin.say("CMD|TURN LEFT")
        for reply in replies:
            self.publish("reply", id=json.loads(self.links[0].sent[0][1])["id"], **reply)
        self.flush()
        self.clock.advance(0)
        return heard + self.admin.heard()


def runs(link):
    return link.world.hub.stats.commands[None]


def alarms(logged):
    return sum("Two vehicles share the prefix mqtt://host:1883/car," in text for text in logged)


@pytest.mark.parametrize("obeys", [True, False])
def test_on_a_shared_prefix_only_the_issuer_answers_and_all_three_say_so_once(obeys, logged):
    prefix = Prefix()
    first = prefix.start()
    prefix.run(0.5)
    second = prefix.start(take_commands=obeys)
    for _ in range(8):
        assert prefix.drive()[0].startswith("RESP|OK")
        prefix.run(0.5)
    assert (runs(first), runs(second)) == ((4, 4) if obeys else (8, 0))
    assert (len(prefix.replies), alarms(logged)) == (8, 3)
    prefix.kill(second)
    assert prefix.drive()[0].startswith("RESP|OK")


def test_servers_that_may_not_read_the_status_learn_from_the_commands(logged):
    prefix = Prefix()
    for _ in range(2):
        prefix.start(reads_status=False)
        prefix.run(10.5)
    for _ in range(2):
        assert prefix.drive()[0].startswith("RESP|OK")
        prefix.run(0.5)
    assert alarms(logged) == 3


@pytest.mark.parametrize("will", ["prompt", "late", "none"])
def test_a_restart_or_a_reconnect_is_no_second_vehicle(will, logged):
    prefix = Prefix()
    old = prefix.start()
    prefix.run(20)
    prefix.admin.say("CMD|TURN LEFT")
    command = prefix.links[0].sent.pop()
    prefix.kill(old, will=will == "prompt")
    new = prefix.start()
    prefix.deliver("status", b'{"online": true, "heartbeat": 1, "publisher": "old"}', retained=True)
    prefix.deliver(*command)
    prefix.run(1)
    if will == "late":
        prefix.deliver("status", old.will)
    prefix.run(5)
    assert (prefix.admin.heard(), prefix.replies) == (UNKNOWN, [])
    new.listener.broker_disconnected()
    prefix.deliver("status", new.will)
    new.listener.broker_connected(new.topics)
    prefix.run(5)
    assert (prefix.drive()[0][:7], runs(new), alarms(logged)) == ("RESP|OK", 1, 0)


UNAVAILABLE = {"ok": False, "reason": "unavailable"}


@pytest.mark.parametrize("other", [{}, {"publisher": "another"}])
def test_a_refusal_that_is_not_the_issuers_is_not_believed(other):
    prefix = Prefix()
    link = prefix.start()
    assert (prefix.drive(UNAVAILABLE | other)[0][:7], runs(link)) == ("RESP|OK", 1)


def test_servers_with_no_id_cannot_refuse_for_each_other(logged):
    prefix = Prefix()
    prefix.publish("status", online=True, commands=True, ticket="t")
    assert prefix.drive(UNAVAILABLE) == []
    prefix.run(5)
    assert (prefix.admin.heard(), alarms(logged)) == (UNKNOWN, 0)
    assert prefix.drive(UNAVAILABLE, {"ok": True}) == ["RESP|OK:Command executed"]
    assert alarms(logged) == 1


@pytest.mark.parametrize("publisher", [None, "van", 7])
def test_a_devices_refusal_is_believed(publisher):
    prefix = Prefix()
    prefix.publish("status", online=True, commands=True, publisher=publisher)
    assert prefix.drive(UNAVAILABLE) == AWAY
    assert "DENIED" in prefix.drive({"ok": False, "reason": "low-battery"})[0]


def test_our_server_leaves_a_devices_command_alone_and_refuses_a_typed_one():
    prefix = Prefix()
    link = prefix.start()
    prefix.publish("command", id="typed", action="speed-up")
    prefix.publish("status", online=True, commands=True)
    assert (prefix.drive(), runs(link)) == ([], 0)
    assert [(reply["id"], reply["ok"]) for reply in prefix.replies] == [("typed", False)]


@pytest.mark.parametrize("age", [3, 100])
@pytest.mark.parametrize("reconnected", [False, True])
def test_an_old_ticket_is_refused_by_its_issuer(age, reconnected):
    prefix = Prefix()
    link = prefix.start()
    prefix.admin.say("CMD|TURN LEFT")
    command = prefix.links[0].sent.pop()
    if reconnected:
        link.listener.broker_disconnected()
        link.listener.broker_connected(link.topics)
    prefix.run(age)
    prefix.deliver(*command)
    prefix.run(0.5)
    assert ([reply["reason"] for reply in prefix.replies], runs(link)) == (["unavailable"], 0)
    assert prefix.admin.heard() == (AWAY if age < 5 else UNKNOWN)


@pytest.mark.parametrize(("in_the_broker", "status"), [(0.3, 200), (0.5, 412)])
def test_a_click_that_was_held_up_has_only_the_rest_of_its_time(in_the_broker, status):
    fleet = Fleet()
    tab = Tab(fleet.world).log_in()
    fleet.run(5)
    tab.do("speed-up", at=fleet.clock.seconds() - 2.6)
    fleet.clock.advance(in_the_broker)
    with suppress(BadPayload):
        fleet.down.pass_to(fleet.up)
    fleet.up.pass_to(fleet.down)
    assert (tab.answer()[0], fleet.carried_out()) == (status, status == 200)


def test_a_late_copy_of_a_command_that_has_run_is_not_refused():
    prefix = Prefix()
    link = prefix.start()
    prefix.admin.say("CMD|TURN LEFT")
    (command,) = prefix.links[0].sent
    prefix.run(4)
    prefix.deliver(*command)
    prefix.flush()
    assert ([reply["ok"] for reply in prefix.replies], runs(link)) == ([True], 1)


def test_unconfirmed_is_passed_on_with_words_for_an_edge_that_lacks_the_reason():
    prefix = Prefix()
    prefix.start().world.vehicle.perform = lambda action: fail(TimeoutError())
    assert prefix.drive() == UNKNOWN
    assert "may have run" in prefix.replies[0]["text"]


def test_a_command_is_logged_with_its_edge_and_account_and_a_refusal_keeps_its_cause():
    fleet, direct = Fleet(), World().admin("rfc")
    for line in ("CMD|SLOW DOWN", "CMD|SPEED UP", "CMD|RECHARGE", "CMD|TURN LEFT"):
        assert fleet.drive(line) == direct.say(line)
    assert fleet.origin.audit[2].endswith("[north@mqtt:0] [admin1] [REQ] CMD|SPEED UP")
    fleet.run(10)
    assert fleet.admin.heard() == ["TELEM|10.0:98:25.0:WEST"]


def test_a_server_that_takes_no_commands_refuses_them_as_unsupported():
    fleet = Fleet(take_commands=False)
    with pytest.raises(Refused) as refused:
        fleet.edge.perform(Action.SPEED_UP).send(None)
    assert (refused.value.reason, fleet.down.sent, fleet.up.topics) == (Reason.UNSUPPORTED, [], [])


@pytest.mark.parametrize("mishap", ["repeated", "retained", "late", "reconnected", "no ticket"])
def test_a_command_runs_at_most_once_and_never_late(mishap):
    fleet = Fleet()
    fleet.admin.say("CMD|TURN LEFT")
    ((topic, payload),) = fleet.down.sent
    if mishap == "repeated":
        fleet.down.pass_to(fleet.up)
    elif mishap == "late":
        fleet.run(3)
    elif mishap == "reconnected":
        fleet.up.listener.broker_disconnected()
        fleet.up.listener.broker_connected(["command"])
    elif mishap == "no ticket":
        payload = payload.replace(b"ticket", b"other")
    with pytest.raises(BadPayload):
        fleet.up.listener.received(topic, payload, mishap == "retained")
    assert fleet.carried_out() == (mishap == "repeated")


def test_with_no_will_the_missing_heartbeat_tells_and_nothing_waits():
    fleet = Fleet()
    assert fleet.admin.say("CMD|TURN LEFT") == []
    fleet.clock.pump([1] * 3)
    assert (fleet.admin.heard(), fleet.world.hub.vehicle_available) == (UNKNOWN, False)
    assert (fleet.admin.say("CMD|TURN LEFT"), len(fleet.down.sent)) == (AWAY, 1)


@pytest.mark.parametrize("first", ["timer", "reading", "command"])
@pytest.mark.parametrize("seconds", [0.7, 1.1, 8])
def test_what_waited_while_the_edge_stood_still_is_not_passed_on(seconds, first):
    fleet = Fleet(max_stall=1)
    events = {
        "timer": lambda: fleet.clock.advance(0),
        "reading": lambda: fleet.down.losses or fleet.edge.received("telemetry", READING, False),
        "command": lambda: fleet.admin.protocol.dataReceived(b"CMD|TURN LEFT\n"),
    }
    fleet.clock.rightNow += seconds
    for event in (events.pop(first), *events.values()):
        event()
    fleet.clock.advance(0)
    outcome = (fleet.admin.heard(), len(fleet.down.sent), len(fleet.down.losses))
    assert outcome == ((["TELEM|5.0:50:0.0:NORTH"], 1, 0) if seconds < 1 else (AWAY, 0, 1))


def test_what_is_retained_is_not_taken_for_news():
    fleet = Fleet()
    fleet.edge.broker_disconnected()
    fleet.edge.received("status", b'{"online": true, "heartbeat": 1}', True)
    with pytest.raises(BadPayload):
        fleet.edge.received("telemetry", READING, True)
    assert not fleet.edge.available
    fleet.edge.received("status", b'{"online": true}', True)
    assert fleet.edge.available


def test_the_status_follows_a_vehicle_that_stops_answering():
    fleet = Fleet()
    fleet.origin.vehicle.read = lambda: None
    fleet.run(24)
    assert fleet.admin.say("CMD|TURN LEFT") == AWAY


def test_names_from_the_broker_cannot_forge_a_field_of_the_log():
    fleet = Fleet()
    fleet.admin.say("CMD|TURN LEFT")
    request = json.loads(fleet.down.sent[0][1]) | {"edge": "a] [b", "account": "c] [REQ"}
    fleet.up.listener.received("command", json.dumps(request).encode(), False)
    assert fleet.origin.audit[0].endswith("[a___b@mqtt:0] [c___REQ] [REQ] CMD|TURN LEFT")


def test_a_reading_comes_back_as_it_was():
    time = datetime(2026, 1, 2, 3, 4, 5, 678000, timezone.utc)
    reading = Telemetry(1.5, 99, None, 270, time, {"turn": "left", "moving": True, "lat": 6.2})
    assert read_reading(payloads.write_reading(reading), pytest.fail) == reading


@pytest.mark.parametrize(
    "fields",
    [
        '"speed": NaN',
        '"speed": -1',
        '"speed": "fast"',
        '"speed": true',
        '"speed": 1e999',
        '"battery": 101',
        '"version": 2',
        '"deep": ' + "[" * 3000,
        '"pad": "' + "x" * 5000 + '"',
    ],
    ids=lambda fields: fields[:30],
)
def test_a_bad_reading(fields):
    with pytest.raises(BadPayload):
        read_with(fields)


def read_with(fields):
    advice = []
    return read_reading(READING[:-1] + f", {fields}}}".encode(), advice.append), advice


def utc(*parts):
    return datetime(*parts, tzinfo=timezone.utc)


@pytest.mark.parametrize(
    ("fields", "values"),
    [
        ('"speed": " 5.5", "temperature": "-3"', {"speed": 5.5, "temperature": -3}),
        ('"battery": 100.4, "speed": -0.1', {"battery": 100, "speed": 0}),
        ('"timestamp": 1790000000', {"timestamp": utc(2026, 9, 21, 14, 13, 20)}),
        ('"timestamp": "1790000000500"', {"timestamp": utc(2026, 9, 21, 14, 13, 20, 500_000)}),
        (
            '"timestamp": "2026-01-02T04:04:05.1+0100"',
            {"timestamp": utc(2026, 1, 2, 3, 4, 5, 100_000)},
        ),
        ('"timestamp": "2026-01-02 03:04:05,000000001z"', {"timestamp": utc(2026, 1, 2, 3, 4, 5)}),
        ('"timestamp": "20260102T030405Z"', {"timestamp": utc(2026, 1, 2, 3, 4, 5)}),
        (
            '"timestamp": "2026-01-02T04:04+01:00[Europe/Madrid]"',
            {"timestamp": utc(2026, 1, 2, 3, 4)},
        ),
        ('"heading": "north-east"', {"heading": 45}),
        ('"heading": "SSW"', {"heading": 202.5}),
        ('"heading": "Noroeste"', {"heading": 315}),
        ('"heading": 360, "temperature": null', {"heading": 0}),
        ('"version": "2.4.1", "lat": 6.2', {"extras": {"version": "2.4.1", "lat": 6.2}}),
        ('"version": 1, "api_key": "hunter2", "deviceKey": "x", "wifi_pass": "x"', {}),
        ('"speed": ".5", "passengers": 3', {"speed": 0.5, "extras": {"passengers": 3}}),
        ('"lat": "6.2", "id": "007"', {"extras": {"lat": 6.2, "id": "007"}}),
        ('"timestamp": "20260102030405"', {"timestamp": utc(2026, 1, 2, 3, 4, 5)}),
    ],
)
def test_what_devices_write_is_read(fields, values):
    assert read_with(fields) == (evolve(Telemetry(5, 50, None, None), **values), [])


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ('"heading": -1', "heading"),
        ('"heading": "up"', "heading"),
        ('"temperature": NaN', "temperature"),
        ('"temperature": -nan', "temperature"),
        ('"timestamp": "0001-01-01T00:00:00+14:00"', "timestamp"),
        ('"timestamp": 5000', "timestamp"),
        ('"timestamp": 1036800000', "timestamp"),
        ('"timestamp": 1e999', "timestamp"),
        ('"extras": [1]', "extras"),
        ('"extras": {"a": "x\\nRESP|OK"}', "'a'"),
        ('"extras": {"a": "\\ud800"}', "'a'"),
        ('"extras": {"a": null}', "'a'"),
        ('"gps": {"lat": 6}', "'gps'"),
        ('"a\\n": 1', "'a\\n'"),
    ],
)
def test_an_odd_value_is_left_out_and_named(fields, name):
    reading, (advice,) = read_with(fields)
    assert (reading, name in advice) == (Telemetry(5, 50, None, None), True)


@pytest.mark.parametrize(
    "payload", [READING + b"\0", READING + b"\r\n\0old", READING.decode().encode("utf-16")]
)
def test_a_nul_ends_a_payload(payload):
    assert read_reading(payload, pytest.fail).speed == 5


@pytest.mark.parametrize("status", [b"online", b"Online\0", b'{"online": true, "commands": true}'])
def test_a_vehicle_that_says_online_can_be_driven_long_after_its_last_reading(status):
    prefix = Prefix()
    prefix.deliver("status", status, retained=True)
    prefix.deliver("telemetry", READING)
    prefix.run(300)
    assert prefix.drive({"ok": True, "heading": -1})[-1].startswith("RESP|OK")
    prefix.deliver("status", b"offline")
    assert prefix.drive() == AWAY


@pytest.mark.parametrize(
    "payload",
    [b"speed-up", b"SPEED_UP\n", b'{"action": "speed-up"}', b'{"id": "1", "action": "speed-up"}'],
)
@pytest.mark.parametrize("is_allowed", [False, True])
def test_a_command_with_no_ticket_runs_only_if_that_is_allowed(payload, is_allowed):
    prefix = Prefix()
    link = prefix.start(plain_commands=is_allowed)
    for retained in (True, False, False):
        prefix.deliver("command", payload, retained)
        prefix.flush()
    assert (runs(link), [each["ok"] for each in prefix.replies]) == (
        2 * is_allowed,
        [is_allowed] * 2,
    )
    assert is_allowed or prefix.replies[0]["text"].startswith("it lacks a ticket")


def test_plain_commands_do_not_weaken_those_of_edges():
    prefix = Prefix()
    link = prefix.start(plain_commands=True)
    prefix.publish("command", id="1", action="speed-up", edge="north")
    prefix.publish("command", id="2", action="speed-up", ticket="made-up")
    assert runs(link) == 0


@pytest.mark.parametrize("payload", [b"", b"\xff", b"[]", b"{}", b'{"id": [], "action": {}}'])
@pytest.mark.parametrize("what", ["status", "command", "reply"])
def test_rubbish_on_any_topic(what, payload):
    with pytest.raises(BadPayload):
        getattr(payloads, f"read_{what}")(payload)


@pytest.mark.parametrize(
    ("name", "secret"),
    [
        *((name, "abc") for name in ("token", "apiKey", "wifi_pass", "WIFIPASS", "Authorization")),
        ("broker", "mqtt://van:abc@host/car"),
        ("url", "https://host/?a=1&token=abc"),
    ],
)
def test_a_secret_is_left_out_wherever_it_stands(name, secret):
    harmless = {"compass": 7, "bypass": True, "site": "https://host/?page=2"}
    values = {name: secret, **harmless}
    for fields in (values, {"extras": values}, {name: secret, "extras": values}):
        payload = json.dumps({"speed": 1, "battery": 2, **fields}).encode()
        assert read_reading(payload, pytest.fail).extras == harmless


def test_urls():
    url = BrokerURL.parse("MQTTS://a%40b:p@s/s#@[::1]:9,my_broker/fleet/car 1/")
    assert (url.user, url.password) == ("a@b", "p@s/s#")
    assert str(url) == "mqtts://[::1]:9,my_broker:8883/fleet/car 1"
    url = BrokerURL.parse("mqtt://h/car?client_id=van%401&keepalive=30")
    assert (url.prefix, url.client_id, url.keepalive) == ("car", "van@1", 30)
    with pytest.raises(ValueError, match="WebSockets are not supported"):
        BrokerURL.parse("ws://h/car")
    for bad in ("h/a?api-key=hunter2", "h/a?keepalive=0", "h/a?client_id=", "h/?keepalive=1"):
        with pytest.raises(ValueError, match=r"^(?!.*hunter2)"):
            BrokerURL.parse(f"mqtt://{bad}")
    for bad in ("h", "h/", "h/a/#", "h/+", "h:0/a", "h,/a", ":hunter2@h/a", "u:hunter2/a"):
        with pytest.raises(ValueError, match=r"^(?!.*hunter2)"):
            BrokerURL.parse(f"mqtt://{bad}")


def test_a_reading_with_many_extras_is_published_within_the_limit():
    reading = Telemetry(1, 2, None, None, extras={f"é{each}": 1 for each in range(500)})
    assert len(read_reading(payloads.write_reading(reading), pytest.fail).extras) > 200


def test_a_reading_that_json_cannot_hold_is_not_published():
    fleet = Fleet()
    fleet.origin.vehicle.read = lambda: Telemetry(1, 50, float("nan"), 0)
    fleet.clock.advance(10)
    assert [topic for topic, _ in fleet.up.sent] == ["status"]


def shared_with_a_device(**status):
    """Our server, whose vehicle is stopped, and a device that takes commands without tickets."""
    prefix = Prefix()
    prefix.start()
    prefix.publish("status", online=True, commands=True, **status)
    prefix.run(1)
    return prefix


@pytest.mark.parametrize("heartbeat", [None, 1])
@pytest.mark.parametrize("publisher", [None, "van"])
@pytest.mark.parametrize(
    ("reply", "answer"),
    [
        ({"ok": True}, "RESP|OK"),
        ({"ok": False, "reason": "low-battery"}, "RESP|DENIED"),
        ({"ok": False, "reason": "unconfirmed"}, UNKNOWN[0]),
    ],
)
def test_our_servers_refusal_waits_for_a_device_without_tickets(
    heartbeat, publisher, reply, answer
):
    prefix = shared_with_a_device(heartbeat=heartbeat, publisher=publisher)
    prefix.admin.say("CMD|SLOW DOWN")
    prefix.flush()
    assert prefix.admin.heard() == []
    prefix.publish("reply", id=prefix.replies[0]["id"], publisher=publisher, **reply)
    assert prefix.admin.heard()[0].startswith(answer)


def test_a_device_that_has_gone_without_a_will_leaves_one_command_unconfirmed():
    prefix = shared_with_a_device()
    for answer in (UNKNOWN[0], "RESP|DENIED"):
        prefix.admin.say("CMD|SLOW DOWN")
        prefix.run(5)
        assert prefix.admin.heard()[0].startswith(answer)


def test_a_reading_may_lack_its_speed_or_its_battery_but_not_both_keys():
    reading, advice = read_with('"battery": null')
    assert (reading.battery, advice) == (None, [])
    assert read_reading(b'{"battery": 5}', advice.append).speed is None
    assert ["write null" in each for each in advice] == [True]
    with pytest.raises(BadPayload, match="one of those keys"):
        read_reading(b'{"velocity": 5}', advice.append)
