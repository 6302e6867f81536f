"""Writing a table: its defaults, its formats, and the mistakes that are named when it loads."""

from datetime import datetime, timezone

import pytest
from attrs import evolve

import twisted_vatp as vatp
from helpers.tabled import READING, REPLIES, REQUESTS, small
from twisted_vatp import Accepted, Action, Reason, Refusal, Role, Telemetry, User, UserList
from twisted_vatp._protocol.decoder import read_all
from twisted_vatp.tables import (
    Bad,
    Blocks,
    Delimiter,
    Dialect,
    FixedSize,
    Length,
    Row,
    Seen,
    Users,
    compass,
    number,
    text,
    time_format,
    words,
)

NOON = datetime(2025, 1, 2, 12, tzinfo=timezone.utc)
FULL = Telemetry(12.5, 80, -3.0, 135, NOON, {"rpm": 900})
PEOPLE = UserList((User("ana", "10.0.0.1", 1, Role.ADMIN), User(None, "::1", 2, Role.OBSERVER)), 2)
EIGHT = compass("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def trip(dialect, message):
    data = dialect.server_codec().encode(message)
    (back,) = read_all(dialect, "server", data)
    return data, back


@pytest.mark.parametrize(
    ("spelling", "fields", "data", "lost"),
    [
        (
            "T {speed} {battery} {temperature} {heading:d} {timestamp}",
            {},
            b"T 12.5 80 -3.0 135 1735819200",
            "extras",
        ),
        (
            "T{speed:06.2f}{battery:03d}{heading:2}|{rpm}",
            {"heading": EIGHT, "rpm": number(0)},
            b"T012.50080SE|900",
            "temperature timestamp",
        ),
        (
            "T {speed:6.1f} {battery:-4d}|{timestamp}",
            {"timestamp": time_format("%Y-%m-%d %H:%M:%S")},
            b"T   12.5 80  |2025-01-02 12:00:00",
            "temperature heading extras",
        ),
        (
            '{"v": {speed}, "b": {battery}}',
            {},
            b'{"v": 12.5, "b": 80}',
            "temperature heading timestamp extras",
        ),
        (
            "v:{speed}|b:{battery}|rpm:{rpm}|",
            {"rpm": number(0)},
            b"v:12.5|b:80|rpm:900|",
            "temperature heading timestamp",
        ),
        (
            "T\n{speed}km/h\n{battery}%\n",
            {},
            b"T\n12.5km/h\n80%",
            "temperature heading timestamp extras",
        ),
    ],
)
def test_ways_to_spell_a_reading(spelling, fields, data, lost):
    dialect = small(reading=Row(spelling, Telemetry), fields=fields)
    assert trip(dialect, FULL) == (data + b"\n", evolve(FULL, **dict.fromkeys(lost.split())))


def test_what_a_reading_lacks_is_left_out_after_a_key_and_made_up_elsewhere():
    bare, fields = Telemetry(1, 2, None, None), {"rpm": number(0)}
    spellings = {
        "T v={speed} b={battery} h={heading} r={rpm}": b"T v=1.0 b=2\n\n",
        "T {speed} {battery}\nHeading: {heading}\nRpm: {rpm}": b"T 1.0 2\n\n",
        "T {speed} {battery} {heading} {rpm}": b"T 1.0 2 NORTH 0\n\n",
    }
    for spelling, data in spellings.items():
        dialect = small(reading=Row(spelling, Telemetry), fields=fields, framing=Blocks("\n"))
        assert trip(dialect, bare)[0] == data
    fields = {"heading": EIGHT.or_else("UNKNOWN")}
    dialect = small(reading=Row("T {speed} {battery} {heading}", Telemetry), fields=fields)
    assert trip(dialect, bare) == (b"T 1.0 2 UNKNOWN\n", bare)


def test_the_lines_of_a_block_come_in_any_order_among_unknown_ones():
    dialect = small([Row("AUTH\nName: {user}\nSecret: {password}", vatp.Login)], framing=Blocks())
    data = b"auth\nSecret: a b\r\nColour: red\nName: ana\n\n"
    assert read_all(dialect, "client", data) == [vatp.Login("ana", "a b")]
    with pytest.raises(vatp.ProtocolError, match=r"expected a line like 'Secret: \{password\}'"):
        read_all(dialect, "client", b"AUTH\nName: ana\n\n")


@pytest.mark.parametrize(
    ("row", "data"),
    [
        (Row("L {count}", UserList), b"L 2\n"),
        (Users("L {users}", each="{name}", between=" "), b"L ana anon\n"),
        (
            Users("L {count}:{users};.", each="{host}:{port}", between=";"),
            b"L 2:10.0.0.1:1;[::1]:2;.\n",
        ),
        (Users("L\n{users}\nEND\n", each="{name}\n"), b"L\nana\nanon\nEND\n"),
        (
            Users("L\n--\n{users}\nIn all {count}", each="{number}. {role}"),
            b"L\n--\n1. ADMIN\n2. OBSERVER\nIn all 2\n",
        ),
        (Users("{users}", each="U {name} at {host}"), b"U ana at 10.0.0.1\nU anon at ::1\n"),
    ],
)
def test_ways_to_spell_a_list(row, data):
    dialect = small([Row("WHO", vatp.ListUsers)], [row])
    written, back = trip(dialect, PEOPLE)
    assert (written, dialect.server_codec().encode(back)) == (data, data)


def test_a_name_cannot_pass_for_the_end_of_a_list_or_for_another_reply():
    dialect = small([Row("WHO", vatp.ListUsers)], [Users("L\n{users}\nEND", each="{name}")])
    names = UserList(tuple(User(name, None, None, None) for name in ("end", "OK", "NOW 1 1", "bo")))
    assert [user.name for user in trip(dialect, names)[1]] == ["_end", "_OK", "_NOW 1 1", "bo"]


@pytest.mark.parametrize("reason", Reason)
def test_one_catch_all_says_every_refusal_and_keeps_its_reason(reason):
    assert trip(small(), Refusal(reason))[1] == Refusal(reason)


def test_a_refusal_with_no_row_takes_its_kins_before_the_catch_all():
    dialect = small(replies=[Row("FLAT", Refusal, reason=Reason.LOW_BATTERY)])
    assert trip(dialect, Refusal(Reason.EMPTY_BATTERY))[0] == b"FLAT\n"
    assert (
        Reason.LOW_BATTERY in dialect.rules.unspecified,
        Reason.STOPPED in dialect.rules.unspecified,
    ) == (False, True)


def test_a_reply_makes_up_no_state():
    replies = [READING, Row("IN", vatp.LoggedIn), Row("AT {speed}", Accepted), REPLIES[1]]
    dialect = Dialect("a", requests=REQUESTS, replies=replies)
    assert trip(dialect, Accepted(Action.SPEED_UP)) == (b"AT ?\n", Accepted())


def test_a_password_that_would_break_its_row_is_not_written():
    codec = small([Row("A|{user}|{password}|END", vatp.Login)]).client_codec()
    assert codec.encode(vatp.Login("a", "b c")) == b"A|a|b c|END\n"
    with pytest.raises(vatp.ProtocolError, match="cannot write the password"):
        codec.encode(vatp.Login("a", "b|c"))


def reading(spelling, **options):
    return lambda: small(reading=Row(spelling, Telemetry), **options)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (
            reading("T {sped} {battery}"),
            r"'T \{sped\} \{battery\}': unknown field \{sped\}; did you mean \{speed\}",
        ),
        (reading("T %f %d"), r"Telemetry needs \{speed\}"),
        (reading("T {speed}{battery}"), r"nothing shows where \{speed\} ends"),
        (reading("T {speed:%d} {battery}"), "'%d' is no format"),
        (reading("T {speed} {battery} {token}"), r"\{token\} does not belong"),
        (reading("T {length} {speed} {battery}"), "needs a Length framing"),
        (reading("T;{speed};{battery}", framing=Delimiter(";")), "does not fit the framing"),
        (lambda: small(framing=FixedSize(4)), "does not fit the framing"),
        (lambda: small(framing=Length("V {type} {length}\n")), "does not begin like"),
        (lambda: small(fields={"temp": number()}), "no row has the field 'temp'"),
        (lambda: small(fields={"speed": 2}), "must be a field"),
        (lambda: small(framing="\n"), "a framing is Delimiter"),
        (lambda: Delimiter(""), "the delimiter is empty"),
        (lambda: Length("{size}:"), r"must hold \{length\} once"),
        (lambda: Length("{length}"), "needs a width"),
        (lambda: FixedSize(0), "1 or more"),
        (lambda: words(["A"]), "words needs values"),
        (lambda: compass("LEFT", "RIGHT"), "four names or more"),
        (lambda: Row("A", vatp.Ping()), "must be a kind of message"),
        (lambda: Row("A", Refusal, reason="low"), "reason must be a Reason"),
        (lambda: Row("A", vatp.Ping, colour=1), "Ping has no colour"),
        (lambda: Users("L {users}", each="{name}"), "say what is between"),
        (lambda: small(replies=[Row("L {users}", UserList)]), r"is written Users\("),
        (lambda: small([Row("PONG", vatp.Pong)]), "does not belong among the requests"),
        (
            lambda: small(replies=[Row("DID {battery}", Accepted)]),
            r"it can have \{action\}, \{heading\}, \{speed\}",
        ),
        (
            lambda: small(replies=[Row("OK", vatp.LoggedIn)]),
            r"never reached.*write Row\('OK', Done\)",
        ),
        (
            lambda: small([Row("DO {...}", vatp.Ping)]),
            r"'DO \{action\}': it is never reached: 'DO \{...\}' reads",
        ),
        (lambda: small([Bad("IN {...}", Reason.BAD_LOGIN, "no")]), "never reached"),
        (
            lambda: small(
                replies=[
                    Row("E {text}", Refusal),
                    Seen("E low", Refusal, reason=Reason.LOW_BATTERY),
                ]
            ),
            "'E low': it is never reached",
        ),
        (
            lambda: small(replies=[Row("OK\nKey: {token}", vatp.LoggedIn)]),
            "'OK': it is never reached",
        ),
        (lambda: small([Row("WHO", vatp.ListUsers)]), "the replies need a UserList row"),
        (
            lambda: small([Row("GO {token} {action}", vatp.Command)]),
            "no LoggedIn row gives one out",
        ),
        (lambda: small(rules=vatp.Rules(before_login=[vatp.Step()])), "no request row says it"),
        (lambda: vatp.Rules(before_login=[vatp.Step]), "a list of requests"),
        (
            lambda: Dialect("a", requests=[Row("GET", vatp.Poll)], replies=REPLIES),
            "need a Telemetry row",
        ),
        (
            lambda: Dialect("a", requests=[Row("GET", vatp.Poll)], replies=[READING]),
            "add a catch-all",
        ),
        (lambda: Dialect("A b", requests=[], replies=[]), "cannot be a dialect's name"),
    ],
)
def test_a_mistake_is_named_when_the_table_loads(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()


def test_a_pattern_narrows_a_text():
    codec = small(fields={"password": text(r"\d{4}")}).server_codec()
    assert codec.decode(b"IN a 1234") == vatp.Login("a", "1234")
    with pytest.raises(vatp.ProtocolError, match="character 10 expected the end of the line"):
        codec.decode(b"IN a 12345")
