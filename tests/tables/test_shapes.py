"""Protocols of other shapes than the bundled ones. Each must also keep the laws."""

import pytest

import twisted_vatp as vatp
from helpers.captures import decode
from helpers.processes import ROOT
from helpers.processes import vatp as run_vatp
from helpers.scripted import Peer
from helpers.tabled import READING, REPLIES, client_of, small
from helpers.world import World
from twisted_vatp import Accepted, Action, Reason, Refusal, Refused, Telemetry, User, UserList
from twisted_vatp._protocol.decoder import read_all
from twisted_vatp._server.tap.banner import describe
from twisted_vatp.tables import (
    Dialect,
    FixedSize,
    NoTerminator,
    Row,
    Seen,
    Users,
    actions,
    number,
    words,
)
from twisted_vatp.testing import check_dialect
from twisted_vatp.testing._memory import wait

SPEEDS, TURNS = (Action.SPEED_UP, Action.SLOW_DOWN), (Action.TURN_LEFT, Action.TURN_RIGHT)
WHO = [Row("WHO", vatp.ListUsers)]
FINE, BAD = Row("REPLY\nfine", Accepted), Row("REPLY\nbad {text}", Refusal)
SHAPES = {
    "polled": small([Row("GET", vatp.Poll)], [Row("AT {battery}/{speed}", Telemetry, polled=True)]),
    "trailer": small(framing=FixedSize(64, " ", ending="END")),
    "indented": small(WHO, [Users("L\n{users}\n.", each="  - {name}")]),
    "fine first": small(replies=[FINE, BAD]),
    "bad first": small(replies=[BAD, FINE]),
    "by action": small(
        replies=[
            Row("V {speed}", Accepted, action=SPEEDS),
            Row("H {heading}", Accepted, action=TURNS),
        ]
    ),
    "limit": small(replies=[Row("LIMIT", Refusal, reason=(Reason.TOP_SPEED, Reason.STOPPED))]),
    "turns": small(
        reading=Row("T v={speed} b={battery} d={turn}", Telemetry),
        fields={"turn": words({"straight": "AHEAD", "left": "PORT", "right": "STAR"})},
    ),
    "two directions": small(
        reading=Row("T {speed} {battery} {heading}", Telemetry),
        fields={"heading": words({0: "UP", 180: "DOWN"})},
    ),
    "times in a list": small(WHO, [Users("L {users}", each="{name}@{timestamp}", between=",")]),
    "open": Dialect(
        "open", requests=[Row("DO {action}", vatp.Command)], replies=[READING, *REPLIES]
    ),
}


def admin(shape):
    world = World()
    wire = world.open(SHAPES[shape])
    wire.say("IN admin 1234")
    return world, wire


@pytest.mark.parametrize("shape", SHAPES)
def test_the_laws(shape):
    assert check_dialect(SHAPES[shape], examples=10) is None


def test_a_polled_reading_has_its_own_spelling():
    world, wire = admin("polled")
    assert wire.say("GET") == ["AT 100/0.0"]
    world.tick()
    assert wire.heard() == ["NOW 0.0 100"]


def test_padding_comes_before_a_trailer():
    dialect = SHAPES["trailer"]
    assert dialect.server_codec().encode(vatp.Done()) == b"%-61sEND" % b"OK"
    assert read_all(dialect, "server", b"%-61sENDOKEND" % b"OK") == [vatp.Done()] * 2


def test_entries_may_begin_with_spaces():
    assert admin("indented")[1].say("WHO") == ["L", "  - admin", "."]
    listed = UserList((User("ana", None, None, None),))
    assert read_all(SHAPES["indented"], "server", b"L\n  - ana\n.\n") == [listed]


@pytest.mark.parametrize("shape", ["fine first", "bad first"])
def test_rows_may_share_their_first_line(shape):
    assert read_all(SHAPES[shape], "server", b"REPLY\nbad luck\nREPLY\nfine\n") == [
        Refusal(Reason.OTHER, text="luck"),
        Accepted(),
    ]


def test_speeds_and_turns_have_their_own_replies():
    assert admin("by action")[1].say("DO SPEED_UP", "DO TURN_LEFT") == ["V 10.0", "H WEST"]


def test_the_action_tells_which_of_several_reasons_is_meant():
    world = World()
    with pytest.raises(Refused) as refused:
        wait(world.clock, client_of(world, SHAPES["limit"]).send(Action.SLOW_DOWN))
    assert refused.value.reason is Reason.STOPPED


@pytest.mark.parametrize(
    ("shape", "turns", "lines"),
    [
        ("turns", 1, ["T v=0.0 b=100 d=AHEAD", "T v=0.0 b=100 d=PORT"]),
        ("two directions", 2, ["T 0.0 100 UP", "T 0.0 100 DOWN"]),
    ],
)
def test_a_teams_words_for_directions_are_written(shape, turns, lines):
    world, wire = admin(shape)
    world.tick()
    wire.protocol.dataReceived(b"DO TURN_LEFT\n" * turns)
    world.tick()
    assert [line for line in wire.heard() if line != "OK"] == lines


def test_a_missing_word_is_warned_of(logged):
    fields = {"turn": words({"left": "L", "right": "R"})}
    small(reading=Row("T {speed} {battery} {turn}", Telemetry), fields=fields)
    assert logged == ["In small, {turn} has no word for 'straight', so that is written as L"]


def test_with_no_login_a_client_watches_and_asks_and_our_server_says_why_it_refuses():
    world = World()
    client = client_of(world, SHAPES["open"], user=None, password=None)
    assert wait(world.clock, client.telemetry().get()).battery == 100
    with pytest.raises(Refused, match="only an admin"):
        wait(world.clock, client.send(Action.SPEED_UP))
    listener = type("Listener", (), {"tls": False, "is_unix": False})()
    assert "Nobody can drive in open" in " ".join(
        describe([(SHAPES["open"], listener)], None, demo=True)
    )


def test_decode_reads_a_full_frame_of_a_fixed_size():
    dialect = Dialect(
        "full",
        requests=[Row("IN {user} {password}", vatp.Login)],
        replies=[READING, *REPLIES],
        request_framing=FixedSize(16),
    )
    assert decode(dialect, b"IN admin 1234567", "client") == ("c:Login", [])


def test_decode_reads_a_reading_of_two_lines_with_no_terminator():
    dialect = small(reading=Row("NOW {speed}\nB {battery}", Telemetry), framing=NoTerminator())
    assert decode(dialect, b"NOW 1\nB 2OKNOW 3\nB 4")[0] == "s:Telemetry s:Done s:Telemetry"


def test_the_user_can_see_each_rows_shape():
    done = run_vatp(
        f"--load={ROOT / 'examples' / 'json_metro.py'}", "dialects", "--rows=json-metro"
    )
    assert """Command      JSON            '{"do":"{action}"}'""" in done.out
    assert "Telemetry    pairs" in run_vatp("dialects", "--rows=proto").out


UNITS = Row("T v={speed}km/h b={battery}% t={temperature}", vatp.Telemetry)


@pytest.mark.parametrize(
    ("line", "temperature"),
    [
        (b"T t=3 b=80% v=1.5km/h", 3),
        (b"T b=80% x=1 v=1.5 KM/H", None),
        (b"T v=1.5km/h b=80%", None),
    ],
)
def test_pairs_with_units_come_in_any_order(line, temperature):
    reading = small(reading=UNITS).client_codec().decode(line)
    assert reading == vatp.Telemetry(1.5, 80, temperature, None)


def test_a_pair_with_another_unit_is_not_read():
    with pytest.raises(vatp.ProtocolError):
        small(reading=UNITS).client_codec().decode(b"T b=80% v=1.5mph")


@pytest.mark.parametrize(
    ("name", "meant"),
    [("sped_up", "speed_up"), ("left", "turn_left"), ("turnleft", "turn_left"), ("sotp", "stop")],
)
def test_a_slip_in_the_name_of_an_action_is_refused_unless_it_is_meant(name, meant):
    with pytest.raises(ValueError, match=f"did you mean {meant}"):
        actions(**{name: "X"})
    with pytest.raises(ValueError, match=f"did you mean {meant}"):
        Row("X", vatp.Command, action=name)
    dialect = small([Row("X", vatp.Command, action=Action.named(name))])
    assert Action.named(name) in dialect.extra_actions


@pytest.mark.parametrize("name", ["charge", "top", "step", "discharge"])
def test_a_real_word_may_name_an_action(name):
    assert Action.named(name) in small(fields={"action": actions(**{name: "X"})}).extra_actions


@pytest.mark.parametrize(
    ("data", "messages"),
    [
        (b"OKENDNO TOO FEND", [vatp.Done(), Refusal(Reason.OTHER, text="TOO F")]),
        (b"NO SEND AGAINEND", [Refusal(Reason.OTHER, text="SEND AGAIN")]),
        (b"NO SENDOK    END", [Refusal(Reason.OTHER, text="SENDOK")]),
    ],
)
def test_unpadded_messages_that_fill_a_frame_are_told_from_one_message(data, messages):
    dialect = small(reply_framing=FixedSize(16, " ", ending="END"))
    assert read_all(dialect, "server", data) == messages


def test_a_reply_for_several_actions_names_none_if_nothing_was_asked():
    dialect = small(replies=[Row("TURNED", Accepted, action=TURNS)])
    assert read_all(dialect, "server", b"TURNED\n") == [Accepted()]


def test_a_reply_for_another_action_is_warned_of_once(logged):
    peer = Peer("proto", {"TURN": "ACK TURN_LEFT accepted\n"})
    client = peer.connect()
    peer.wait(client.send(Action.TURN_LEFT))
    assert logged == []
    peer.wait(client.send(Action.TURN_RIGHT))
    peer.wait(client.send(Action.TURN_RIGHT))
    assert logged == ["The server answers turn-right with the reply for another action"]


def test_a_field_of_ones_own_that_is_left_out_of_pairs_is_warned_of_once(logged):
    row = Row("T v={speed} b={battery} lat={lat}", Telemetry)
    world = World()
    client_of(world, small(reading=row, fields={"lat": number(4)}))
    world.clock.pump([10, 10, 10])
    (warning,) = [each for each in logged if "reports no" in each]
    assert warning.startswith("The vehicle reports no lat")


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_that_begins_another_is_told_so(order):
    rows = [Row("R\nfine", Accepted), Row("R\nfine\nwhy {text}", Refusal)][::order]
    with pytest.raises(ValueError, match=r"why \{text\}' begins with all of 'R\\nfine'"):
        small(replies=rows)


def test_the_case_of_an_accented_letter_matters_only_to_a_strict_table():
    rows, line = [Row("Adiós", vatp.Goodbye)], "ADIÓS".encode()
    assert small(replies=rows).client_codec().decode(line) == vatp.Goodbye()
    with pytest.raises(vatp.ProtocolError):
        small(replies=rows, strict=True).client_codec().decode(line)


def test_a_row_for_each_case_of_an_accented_letter_is_only_warned_of(logged):
    small(replies=[Row("Adiós", vatp.Goodbye), Seen("ADIÓS", vatp.Goodbye)])
    (warning,) = logged
    assert "never reached" in warning


@pytest.mark.parametrize(
    ("rows", "line", "complaint"),
    [
        ([Row("TELEMETRÍA {speed} {battery}", Telemetry)], b"?", "NOW, TELEMETRÍA, OK"),
        ([Users("U {users}", each="<{name}@{host}>")], b"U <a>", "not like '<{name}@{host}>'"),
        (
            [Row("{timestamp},{speed},{battery}", Telemetry), Row("A,{token}", vatp.LoggedIn)],
            b"A;tok",
            "in the row 'A,{token}'",
        ),
    ],
)
def test_what_an_explanation_names(rows, line, complaint):
    with pytest.raises(vatp.ProtocolError, match=complaint):
        small(replies=rows).client_codec().decode(line)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("T {speed} {battery} {temp}", "did you mean {temperature}"),
        ("T %.1f %d", "%.1f is no field; write a name in braces"),
        ("T {...}", "needs {speed}, or another value"),
    ],
)
def test_a_mistake_in_a_reading_has_a_hint(text, hint):
    with pytest.raises(ValueError, match=hint):
        small(reading=Row(text, Telemetry))


def test_a_format_of_printf_in_a_row_that_loads_is_warned_of(logged):
    small(replies=[Row("DID %d", Accepted), Row("AT 100%", vatp.Pong)])
    (warning,) = logged
    assert "%d is no field" in warning


def test_a_missing_reply_is_told_of_done():
    with pytest.raises(ValueError, match=r'Row\("OK", Done\)'):
        Dialect("x", requests=[Row("PING", vatp.Ping)], replies=[READING, REPLIES[-1]])


def test_a_reading_with_no_battery_is_read_by_a_row_that_implies_one():
    dialect = small(replies=[Seen("T {speed}", Telemetry, battery=100)])
    assert dialect.client_codec().decode(b"T 2") == Telemetry(2, 100, None, None)


@pytest.mark.parametrize("format", ["+03d", "+.1f", "-+6.1f"])
@pytest.mark.parametrize("temperature", [5, 0, -5])
def test_a_sign_is_written_as_printf_does(format, temperature):
    dialect = small(reading=Row(f"T {{speed}} {{temperature:{format}}};{{battery}}", Telemetry))
    reading, data = Telemetry(1, 2, temperature, None), f"T 1.0 %{format};2\n" % temperature
    assert dialect.server_codec().encode(reading) == data.encode()
    assert read_all(dialect, "server", data.encode()) == [reading]
