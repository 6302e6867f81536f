import pytest

import twisted_vatp as vatp
from header_dialect import HeaderDialect
from helpers.tabled import REPLIES, REQUESTS, gateway, small
from helpers.world import World
from twisted_vatp import Action, Command, ProtocolError, Telemetry
from twisted_vatp.tables import Dialect, Row, compass, iso_time, number, text
from twisted_vatp.testing import Pair, check_dialect

ONLY_SPEED = Dialect("only-speed", replies=[Row("V {speed}", Telemetry)])
MAY_BE_EMPTY = {
    "speed": number().or_else(""),
    "heading": compass("N", "E", "S", "W").or_else(""),
    "timestamp": iso_time().or_else(""),
    "note": text().or_else(""),
}


def test_a_dialect_with_no_requests_and_no_battery(logged):
    pair = Pair(ONLY_SPEED, user=None, password=None)
    assert pair.wait(pair.client.telemetry().get()) == Telemetry(0, None)
    assert check_dialect(ONLY_SPEED, examples=5) is None
    assert [text for text in logged if "reports no" in text] == []


def test_its_server_passes_over_what_it_is_sent():
    wire = (world := World()).open(ONLY_SPEED)
    assert (wire.say("HELLO?"), wire.closed) == ([], False)
    world.tick()
    assert (wire.heard(), wire.say("x" * 3000), wire.closed) == (["V 0.0"], [], True)


def test_a_dialect_with_no_readings(logged):
    pair = Pair(dialect := Dialect("mute", requests=REQUESTS, replies=REPLIES))
    pair.clock.advance(10)
    assert pair.wait(pair.client.send(Action.SPEED_UP)).action is Action.SPEED_UP
    assert [text for text in logged if "failing" in text] == []
    assert check_dialect(dialect, examples=5) is None


@pytest.mark.parametrize(
    ("spelling", "line"),
    [
        ("T,{speed},{heading},{timestamp},{note},{battery}", b"T,,,,,5"),
        ("T v={speed} h={heading} t={timestamp} n={note} b={battery}", b"T v= h= t= n= b=5"),
        ("T {battery} {speed}", b"T 5 "),
        ("T {speed} {battery}", b"T  5"),
        ("T{speed:5}{battery:3d}", b"T       5"),
    ],
)
def test_a_field_may_be_empty_if_the_table_says_so(spelling, line):
    dialect = small(reading=Row(spelling, Telemetry, fields=MAY_BE_EMPTY))
    assert dialect.server_codec().encode(Telemetry(None, 5)) == line + b"\n"
    assert dialect.client_codec().decode(line) == Telemetry(None, 5)
    with pytest.raises(ProtocolError):
        small(reading=Row(spelling, Telemetry, fields={"note": text()})).client_codec().decode(line)


def test_a_value_that_a_row_has_must_still_be_there():
    with pytest.raises(ProtocolError, match="speed= is missing"):
        vatp.get_dialect("proto").client_codec().decode(b"DATA battery=5 temp=2")


def test_a_commands_value_may_be_optional():
    row = Row("TURN {value}", Command, action=Action.TURN_LEFT)
    read = small([row], fields={"value": number().or_else("")}).server_codec().decode
    assert [read(b"TURN").value, read(b"TURN 5").value] == [None, 5]


def test_a_gateway_makes_up_only_what_a_dialect_cannot_leave_out(logged):
    near = gateway(far := World(), ONLY_SPEED)
    honest = small(
        reading=Row("T,{speed},{battery}", Telemetry), fields={"battery": number(0).or_else("")}
    )
    wires = [near.open(honest), near.observer("rfc"), near.open(HeaderDialect())]
    wires[0].say("IN observer1 obspass"), wires[2].swap(b"WATCH\r\n\r\n")
    far.clock.pump([10, 0, 0])
    heard = [wire.heard() for wire in wires]
    assert (heard[0], heard[1]) == (["T,0.0,"], ["TELEM|0.0:0:0.0:NORTH"])
    assert any(line.startswith("Battery: 0") for line in heard[2])
    assert sum("reports no battery" in text for text in logged) == 1


def test_a_mark_that_could_be_a_value_reads_as_none_only_if_the_table_says_so():
    for reads_as_none, meaning in ((True, None), (False, -99.9)):
        field = number().or_else("-99.9", reads_as_none=reads_as_none)
        dialect = small(
            reading=Row("T {temperature:.1f}", Telemetry), fields={"temperature": field}
        )
        assert dialect.client_codec().decode(b"T -99.9").temperature == meaning


def test_a_reading_that_lacks_a_value_is_written_by_the_row_that_loses_least():
    dialect = Dialect("two", replies=[Row("V {speed}", Telemetry), Row("B {battery}", Telemetry)])
    assert dialect.server_codec().encode(Telemetry(None, 50)) == b"B 50\n"
