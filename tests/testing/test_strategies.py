import re

import pytest
from hypothesis import HealthCheck, find, given, settings
from hypothesis import strategies as st

import twisted_vatp as vatp
from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from header_dialect import HeaderDialect
from helpers.processes import DIALECTS
from helpers.tabled import small
from json_metro import dialect as metro
from nmea import dialect as nmea
from no_terminator import dialect as no_terminator
from twisted_vatp import Decoder, Login, ProtocolError, Refusal, Telemetry, UserList
from twisted_vatp._protocol.interfaces import framing_of
from twisted_vatp.tables import Field, Row, number, text
from twisted_vatp.testing import (
    check_dialect,
    invalid_lines,
    messages,
    packets,
    samples,
    sessions,
    valid_lines,
)

ALL = [*map(vatp.get_dialect, DIALECTS), bare_ok, blocks, metro, no_terminator, HeaderDialect()]
SIDES = [(dialect, sender) for dialect in ALL for sender in ("client", "server")]
each_side = pytest.mark.parametrize(
    ("dialect", "sender"), [*SIDES, (nmea, "server")], ids=lambda each: getattr(each, "name", each)
)


def read(dialect, sender, data):
    decoder = Decoder(dialect, sender)
    return decoder.feed(data) + decoder.flush(final=True)


def first_hundred(strategy):
    """No health check may be tripped, but that for a slow machine."""
    found = []

    @settings(max_examples=100, suppress_health_check=[HealthCheck.too_slow])
    @given(strategy)
    def collect(example):
        found.append(example)

    collect()
    return found


@each_side
@pytest.mark.parametrize("lenient", [False, True])
def test_a_sample_means_what_it_says(dialect, sender, lenient):
    for data, message in first_hundred(samples(dialect, sender, lenient=lenient)):
        assert read(dialect, sender, data) == [message] * (message is not None), data


@each_side
def test_an_invalid_line_is_refused(dialect, sender):
    end = b"\r\n\r\n" if isinstance(dialect, HeaderDialect) else b""
    for line in first_hundred(invalid_lines(dialect, sender)):
        data = framing_of(dialect, sender).wrap(line) + end
        assert isinstance(read(dialect, sender, data)[0], ProtocolError), line


def test_the_edges_come_early():
    readings = [each for _, each in first_hundred(samples("proto", "server", kind=Telemetry))]
    assert {0, 100} <= {each.battery for each in readings} & {each.speed for each in readings}
    assert {0, 359} <= {each.heading for each in readings}
    assert min(each.temperature for each in readings) < 0
    lists = [each for _, each in first_hundred(samples("rfc", "server", kind=UserList))]
    assert (min(map(len, lists)), max(map(len, lists)) > 10) == (0, True)
    assert {31} <= {len(user.name.encode()) for each in lists for user in each}


@pytest.mark.parametrize(
    ("sender", "pattern"),
    [
        ("server", rb"DENIED:.*:"),
        ("server", rb"DENIED:.*\|"),
        ("server", rb"DENIED:.*%"),
        ("server", rb"DENIED:.*[\x80-\xff]"),
        ("server", rb"TELEM\|([^:]*:){4}"),
        ("server", rb"^(?!TELEM|RESP|LIST)\w+\|"),
        ("server", rb"LIST.*\[.*:"),
        ("client", rb"AUTH\|([^:]*:){3}"),
    ],
)
def test_a_hundred_lines_of_any_kind_have(sender, pattern):
    assert any(re.search(pattern, line) for line in first_hundred(valid_lines("rfc", sender)))


def test_only_a_lenient_one_has_other_case_and_seen_spellings():
    for lenient in (False, True):
        lines = first_hundred(valid_lines("proto", "server", kind=Refusal, lenient=lenient))
        assert any(line.strip()[:1].islower() for line in lines) is lenient
        assert any(b"NACK" in line and b"reason=" not in line for line in lines) is lenient


@pytest.mark.parametrize("part", [b"nan", b"inf", b":101:", b"|-1", b"\xff", b"::", b"WRONG"])
def test_a_hundred_invalid_readings_have(part):
    assert any(
        part in line for line in first_hundred(invalid_lines("rfc", "server", kind=Telemetry))
    )


def test_a_failure_says_what_was_broken():
    @given(invalid_lines(nmea, "server"))
    def ignores_the_checksum(line):
        assert not re.fullmatch(rb"\$GPRMC,,A,,,,,0.000,0.00,,,,A\*\w\w", line)

    with pytest.raises(AssertionError) as failure:
        ignores_the_checksum()
    assert "in a Telemetry, its checksum is wrong" in "".join(
        getattr(failure.value, "__notes__", ())
    )


def test_the_meaning_is_what_was_drawn_and_not_what_a_faulty_field_reads():
    halved = Field(lambda digits: float(digits) / 2, lambda speed: f"{speed:.1f}")
    dialect = small(fields={"speed": halved})
    for data, reading in first_hundred(samples(dialect, "server", kind=Telemetry)):
        assert reading.speed == float(data.split()[1])
    with pytest.raises(AssertionError, match="NOW"):
        check_dialect(dialect)


def test_a_pattern_of_ones_own():
    dialect = small(fields={"password": text(r"\d{4}")})
    for strategy in (
        samples(dialect, "client", kind=Login).map(lambda e: e[1]),
        messages(dialect, "client", kind=Login),
    ):
        passwords = {login.password for login in first_hundred(strategy)}
        assert (all(re.fullmatch(r"\d{4}", each) for each in passwords), len(passwords) > 10) == (
            True,
            True,
        )


def test_the_laws_fail_for_a_row_that_was_never_tried():
    never = Row("N {level} {text}", vatp.Alert, fields={"level": number(), "text": text(r"(?=a)b")})
    with pytest.raises(AssertionError, match=r"every row: .*'N \{level\} \{text\}'"):
        check_dialect(small(replies=[never]), examples=3)


@pytest.mark.parametrize("strategy", [samples, valid_lines, invalid_lines, messages, sessions])
@pytest.mark.parametrize("dialect", ["token", HeaderDialect()], ids=["table", "by hand"])
def test_a_kind_that_the_dialect_lacks(strategy, dialect):
    with pytest.raises(ValueError, match=r"sends no Pong; it sends .*Telemetry"):
        strategy(dialect, "server", kind=vatp.Pong)
    with pytest.raises(TypeError, match="kind is a class"):
        strategy(dialect, "server", kind="Telemetry")
    with pytest.raises(ValueError, match="sends nothing"):
        strategy(nmea, "client")


def test_shrinking():
    assert (
        find(valid_lines("rfc", "server"), lambda line: b"TELEM" in line)
        == b"TELEM|0.0:0:0.0:NORTH"
    )
    assert (
        find(valid_lines("rfc", "server"), lambda line: b"-ADMIN-" in line)
        == b"LIST|1:a-ADMIN-10.0.0.1:1"
    )
    assert find(samples("rfc", "client", kind=Login), lambda each: ":" in each[1].password)[0] in (
        b"AUTH|ADMIN:a:a:\n",
        b"AUTH|ADMIN:a:a|:\n",
    )
    assert (
        find(samples("colon", "server", kind=Telemetry), lambda each: 50 < each[1].battery < 99)[
            1
        ].battery
        == 51
    )


@each_side
@given(data=st.data())
def test_a_session_reads_as_its_messages(dialect, sender, data):
    session = data.draw(sessions(dialect, sender))
    # A bare reply means more after its request, and half a list may end where the next begins.
    assert [*map(type, read(dialect, sender, session))] == [*map(type, session.messages)]


def test_a_servers_session_has_an_order_that_can_happen():
    for session in first_hundred(sessions("proto", "server")):
        kinds = " ".join(type(each).__name__ for each in session.messages)
        middle = "( (Telemetry|Accepted|Refusal|UserList|Greeted))*"
        assert re.fullmatch(f"Welcome( Telemetry)?( Refusal)? LoggedIn{middle}( Goodbye)?", kinds)
    for session in first_hundred(sessions("rfc", "server", kind=Telemetry)):
        assert re.fullmatch(rb"RESP\|OK:Authenticated as ADMIN\n(TELEM.*\n)+", session)


def test_a_clients_session_takes_the_steps_and_logs_in_first():
    for session in first_hundred(sessions(blocks, "client")):
        kinds = [*map(type, session.messages)]
        assert (kinds[:2], kinds.count(Login)) == ([vatp.Step, Login], 1)


def test_packets_cut_characters_and_terminators_early():
    cuts = first_hundred(packets(b"x" * 200 + "é".encode() + b"x" * 200 + b"\r\n"))[:20]
    for end in (b"\xc3", b"\r"):
        assert any(piece.endswith(end) and len(pieces) < 30 for pieces in cuts for piece in pieces)


@pytest.mark.parametrize("pattern", [r"[\u4e00-\u9fff]{2,16}", r"[!-\uffff]+", r"(?=.*\d)\w{8}"])
def test_patterns_that_xeger_cannot_take_as_they_are(pattern):
    found = first_hundred(samples(small(fields={"password": text(pattern)}), "client", kind=Login))
    assert all(re.fullmatch(pattern, login.password) for _, login in found)


def test_a_patterns_edges_and_what_breaks_it():
    row = Row(
        "L:{user}:{password};",
        Login,
        fields={"user": text(r"\d*"), "password": text("[a-z]{2,50}")},
    )
    logins = [
        each
        for data, each in first_hundred(samples(small([row]), "client", kind=Login))
        if b"L:" in data
    ]
    assert ("" in {e.user for e in logins}, max(len(e.password) for e in logins)) == (True, 50)
    assert b"L::a;" in first_hundred(invalid_lines(small([row]), "client", kind=Login))


def test_a_line_that_a_later_row_allows_is_not_invalid():
    assert [
        line
        for line in first_hundred(invalid_lines("rfc", "server", kind=vatp.Accepted))
        if line.isascii() and line.startswith(b"RESP|OK:")
    ] == []
