"""Every tool copes with any table, however little it has."""

import json
from contextlib import suppress
from random import Random

from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

import twisted_vatp as vatp
from helpers.checked import check_in_memory
from helpers.tabled import client_of
from helpers.world import World
from twisted_vatp._cli.dialects import facts_about
from twisted_vatp._cli.drive import describe_user
from twisted_vatp._cli.watch import readable
from twisted_vatp._protocol.data import as_data
from twisted_vatp._tools.fuzz.invention import invent
from twisted_vatp.tables import (
    Blocks,
    Delimiter,
    Dialect,
    FixedSize,
    Length,
    NoTerminator,
    Row,
    Users,
    actions,
    number,
    text,
)
from twisted_vatp.testing import check_dialect
from twisted_vatp.testing._memory import wait

FRAMINGS = st.sampled_from(
    [
        Delimiter(),
        Delimiter("\r\n"),
        Delimiter("\0"),
        Blocks(),
        Length(2),
        Length("{length}:"),
        FixedSize(128),
        NoTerminator(),
    ]
)


def some_of(*items):
    return st.lists(st.sampled_from(items), unique=True)


@st.composite
def tables(draw):
    gap, maybe = draw(st.sampled_from(" |;")), lambda: draw(st.booleans())

    def spelled(word, *names):
        return gap.join([word, *(f"{{{name}}}" for name in names)])

    def row(word, kind, *names):
        return Row(spelled(word, *names), kind)

    token = ["token"] * maybe()
    signed = token * maybe() + ["timestamp"] * maybe()
    values = [
        "speed",
        "battery",
        *draw(some_of("temperature", "heading", "timestamp", "turn", "rpm")),
    ]
    reading = (
        spelled("NOW", *values) if maybe() else "NOW " + gap.join(f"{v}={{{v}}}" for v in values)
    )
    requests = [row("IN", vatp.Login, *["user"] * maybe(), "password")]
    requests += [row("DO", vatp.Command, *signed, "action")] * maybe()
    replies = [
        Row(reading, vatp.Telemetry),
        row("OK", vatp.Done),
        row("BAD", vatp.Refusal, *["text"] * maybe()),
    ]
    replies += [row("KEY", vatp.LoggedIn, *token)] * bool(token) + [
        row("HI", vatp.Welcome)
    ] * maybe()
    plain = (
        vatp.Poll,
        vatp.Subscribe,
        vatp.Unsubscribe,
        vatp.Logout,
        vatp.Quit,
        vatp.Ping,
        vatp.Observe,
        vatp.Step,
    )
    kinds = draw(some_of(*plain))
    requests += [Row(f"X{plain.index(kind)}", kind) for kind in kinds]
    if maybe():
        requests.append(row("WHO", vatp.ListUsers, *signed))
        entry = "/".join(f"{{{name}}}" for name in draw(some_of("name", "host", "port", "role")))
        count = ["count"] * maybe()
        if not entry:
            replies.append(row("ALL", vatp.UserList, "count"))
        elif maybe():
            replies.append(Users(spelled("ALL", *count, "users"), each=entry, between=","))
        else:
            replies.append(
                Users(spelled("ALL", *count) + "\n{users}" + "\nEND" * maybe(), each="- " + entry)
            )
    fields = {"rpm": number()} if "rpm" in values else {}
    fields["action"] = actions(
        turn_left="LEFT" if maybe() else None, stop="STOP" if maybe() else None
    )
    if maybe():
        fields["password"] = text(r"\d{4}")
    rules = vatp.Rules(
        login_first=maybe(),
        watch_on_login=maybe() or not {vatp.Poll, vatp.Subscribe} & {*kinds},
        before_login=[vatp.Step()] * (vatp.Step in kinds),
    )
    framings = {"request_framing": draw(FRAMINGS), "reply_framing": draw(FRAMINGS)}
    note(([each.text for each in requests + replies], framings, rules))
    return Dialect(
        "sparse", requests=requests, replies=replies, fields=fields, rules=rules, **framings
    )


@given(tables())
def test_the_client_and_the_commands(dialect):
    world = World()
    client = client_of(world, dialect, "admin", "1234")
    speed = 0
    with suppress(vatp.Unsupported):
        wait(world.clock, client.send(vatp.Action.SPEED_UP))
        speed = 10
    with suppress(vatp.Unsupported):
        listed = wait(world.clock, client.users())
        assert 1 in (len(listed), listed.count)
        assert all(map(describe_user, listed))
    reading = wait(world.clock, client.telemetry().get())
    assert (readable(reading)["Speed"], json.loads(json.dumps(as_data(reading)))["speed"]) == (
        f"{speed}.0 km/h",
        speed,
    )
    assert facts_about(dialect)["telemetry"][:2] == ["speed", "battery"]
    wait(world.clock, client.close())


@settings(max_examples=settings().max_examples // 6, phases=[Phase.generate])  # Shrinking is slow.
@given(tables())
def test_our_server_passes_the_checks_and_survives_the_fuzzer(dialect):
    world = World()
    results = check_in_memory(world.clock, dialect, world.factory(dialect), "admin", "1234")
    assert (results.found, results["wrong-password"].verdict.value) == ({}, "pass")
    random = Random(0)
    for _ in range(20):
        wire = world.open(dialect, host="10.0.0.9", lines=False)
        for packet in invent(dialect, random, can_log_in=False).packets:
            wire.swap(packet)
    assert not any("internal error" in line for line in world.audit)


def test_the_laws():
    found = []
    settings(max_examples=settings().max_examples // 6)(
        given(tables())(lambda d: found.append(d))
    )()
    assert [check_dialect(dialect, examples=6) for dialect in found] == [None] * len(found)


def test_a_refusal_that_waited_for_a_silence_is_not_taken_for_the_next_reply():
    dialect = Dialect(
        "no-ends",
        requests=[Row("IN {password}", vatp.Login), Row("OUT", vatp.Logout)],
        replies=[Row("NOW {speed}", vatp.Telemetry), Row("OK", vatp.Done), Row("NO", vatp.Refusal)],
        request_framing=NoTerminator(),
        rules=vatp.Rules(login_first=True),
    )
    world = World()
    results = check_in_memory(world.clock, dialect, world.factory(dialect), "admin", "1234")
    assert (results.found, results["telemetry"].verdict.value) == ({}, "pass")
