"""Lines that a table could take for something else, and right lines that it could refuse."""

from datetime import datetime, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

import twisted_vatp as vatp
from helpers.tabled import small
from twisted_vatp import ProtocolError, Telemetry
from twisted_vatp.tables import (
    Blocks,
    Dialect,
    Field,
    FixedSize,
    Row,
    Users,
    checksum,
    iso_time,
    number,
    time_format,
    words,
)
from twisted_vatp.testing import check_dialect

UTC = timezone.utc


def reader(spelling, tail="", **options):
    return small(reading=Row(spelling, Telemetry, tail=tail), **options).client_codec().decode


@pytest.mark.parametrize(
    "line",
    [
        b"DATA speed=80.0 battery=97 temp=2attery=96 temp=25.0 heading=0 ts=1",
        b"DATA speed=1 battery=2 temp=3 heading=0 ts=1DATA speed=5 battery=2 temp=3 heading=0 ts=2",
        b"DATA speed=1 battery=2 SPEED=1",
        b"USER 0 name=a role=ADMIN ip=10.0.0.1 port=1 role=VIEWER",
    ],
)
def test_a_known_key_that_comes_twice(line):
    with pytest.raises(ProtocolError, match="comes twice"):
        vatp.get_dialect("proto").client_codec().decode(line)


@pytest.mark.parametrize(
    ("spelling", "twice", "unknown_twice"),
    [
        ("v={speed} b={battery}", b"v=1 b=2 v=3", b"v=1 x=1 b=2 x=2"),
        ("T v={speed}km/h b={battery}%", b"T v=1km/h b=2% b=3%", b"T x=1 v=1km/h b=2% x=2"),
        ('{"v":{speed},"b":{battery}}', b'{"v":1,"b":2,"V":3}', b'{"x":1,"v":1,"b":2,"x":2}'),
        ('{"a":{"v":{speed}},"b":{battery}}', b'{"a":{"v":1,"v":3},"b":2}', None),
        ("T\nV: {speed}\nB: {battery}", b"T\nV: 1\nB: 2\nv: 3", b"T\nX: 1\nV: 1\nB: 2\nX: 2"),
    ],
)
def test_in_each_shape_with_keys(spelling, twice, unknown_twice):
    read = reader(spelling, framing=Blocks())
    with pytest.raises(ProtocolError, match="comes twice"):
        read(twice)
    assert not unknown_twice or read(unknown_twice) == Telemetry(1, 2)


@pytest.mark.parametrize("line", [b"bat:78,speed:3.0", b"id:7,speed:3.0,bat:78"])
@pytest.mark.parametrize("unit", ["", "%"])
def test_pairs_with_no_head_come_in_any_order(line, unit):
    read = reader("speed:{speed},bat:{battery}" + unit)
    assert read(line.replace(b"78", b"78" + unit.encode())) == Telemetry(3, 78)


def test_entries_with_no_head_come_in_any_order():
    row = Users("{users}\nEND", each="name={name} ip={host}")
    decoder = vatp.Decoder(small(replies=[row]), "server")
    assert decoder.feed(b"ip=10.0.0.1 name=ana\nEND\n")[0][0].name == "ana"


@pytest.mark.parametrize(
    ("spelling", "line"),
    [
        ("T{battery:02d}{speed:03d}", b"T100045"),
        ("T{battery:02d}{speed}", b"T10045.0"),
        ("T{battery:2d}{speed:3d}", b"T100 45"),
        ("T{speed:02d}{battery:03d}", b"T120050"),
        ("T{battery:02d}{temperature:02d}{speed:03d}", b"T10020045"),
    ],
)
def test_a_number_that_overflows_into_the_next_is_a_bad_line(spelling, line):
    with pytest.raises(ProtocolError):
        reader(spelling)(line)


def test_the_last_number_may_still_be_wider_than_its_width():
    assert reader("T{speed:03d}{battery:02d}")(b"T045100") == Telemetry(45, 100)
    assert reader("T{battery:03d}{speed}")(b"T100045.0") == Telemetry(45, 100)


def test_a_tail_takes_no_part_of_the_last_field():
    with pytest.raises(ProtocolError):
        reader("T {speed} {battery} {heading}", tail=".*")(b"T 1 2 NORTHEAST")


@pytest.mark.parametrize(
    ("spelling", "agreeing", "meaning", "differing"),
    [
        ("T {speed:d} {battery} {speed:.1f}", b"T 13 2 13.5", Telemetry(13.5, 2), b"T 13 2 15.0"),
        (
            "T {speed} {battery} {heading} {heading:d}",
            b"T 1 2 NORTH 350",
            Telemetry(1, 2, None, 350),
            b"T 1 2 NORTH 180",
        ),
        ("T a={speed} b={battery} c={speed}", b"T a=1 b=2 c=1", Telemetry(1, 2), b"T a=1 b=2 c=3"),
        (
            "T {speed} {battery} {w} {w}",
            b"T 1 2 3 3",
            Telemetry(1, 2, extras={"w": 3}),
            b"T 1 2 3 4",
        ),
        (
            "T {speed} {battery}\nAGAIN {speed}",
            b"T 1 2\nAGAIN 1",
            Telemetry(1, 2),
            b"T 1 2\nAGAIN 3",
        ),
    ],
)
def test_a_field_that_stands_twice_must_mean_the_same(spelling, agreeing, meaning, differing):
    dialect = small(reading=Row(spelling, Telemetry, fields={"w": number()}))
    good, bad = vatp.Decoder(dialect, "server").feed(agreeing + b"\n" + differing + b"\n")
    assert (good, "stands twice" in str(bad)) == (meaning, True)


FORMATS = ["%F %T", "%e/%m/%Y %k:%M:%S", "%m/%e/%Y %T", "%-d.%-m.%Y %-H:%M:%S", "%s", "%D %r"]
FORMATS += ["%Y%m%d%H%M%S", "%FT%T%z", "%a, %d %h %Y %T %Z", "%c", "%Y-%j %l:%M:%S%P", "%FT%T.%f"]
FORMATS += ["%-e/%m/%Y %0k:%M:%S", "%s.%f"]
TIMES = st.datetimes(
    datetime.fromisoformat("2000-01-01"),
    datetime.fromisoformat("2060-01-01"),
    timezones=st.just(UTC),
).map(lambda time: time.replace(microsecond=0))
ROWS = ["T {speed} {battery} {timestamp}", "T v: {speed} at: {timestamp} b: {battery}"]


@pytest.mark.parametrize("field", [*map(time_format, FORMATS), iso_time()], ids=[*FORMATS, "iso"])
@pytest.mark.parametrize("spelling", ROWS)
@given(time=TIMES)
def test_a_time_reads_as_it_was_written(field, spelling, time):
    dialect = small(reading=Row(spelling, Telemetry), fields={"timestamp": field})
    data = dialect.server_codec().encode(Telemetry(1, 2, timestamp=time))
    # A doubled space keeps the quickest shape from reading it.
    for line in (data, data.replace(b"T ", b"T  ", 1)):
        assert dialect.client_codec().decode(line).timestamp == time


@pytest.mark.parametrize("format", ["%T", "%R", "%b %e %T", "%d/%m", "%C", "%H %H", "%s000"])
def test_a_time_with_no_year_reads_as_none(format):
    dialect = small(reading=Row(ROWS[0], Telemetry), fields={"timestamp": time_format(format)})
    data = dialect.server_codec().encode(
        Telemetry(1, 2, timestamp=datetime(2024, 2, 29, tzinfo=UTC))
    )
    assert dialect.client_codec().decode(data) == Telemetry(1, 2)


@pytest.mark.parametrize("offset", ["+0100", "+01:00", "+01"])
def test_each_spelling_of_an_iso_offset(offset):
    read = reader(ROWS[0], fields={"timestamp": iso_time()})
    reading = read(f"T 1 2 2025-01-01T01:00:00{offset}".encode())
    assert reading.timestamp == datetime(2025, 1, 1, tzinfo=UTC)


def test_a_width_that_a_full_battery_overflows_is_warned_of_and_breaks_a_law(logged):
    dialect = small(reading=Row("T{battery:02d}{speed:03d}", Telemetry))
    assert "cannot write the battery: is over 2 characters wide" in logged[0]
    with pytest.raises(AssertionError, match="battery 100"):
        check_dialect(dialect)


def test_a_row_that_cannot_read_what_it_writes_is_warned_of(logged):
    reader("T {speed} {battery}", fields={"speed": Field(int, str)})
    assert "cannot read what it writes" in logged[-1]


@pytest.mark.parametrize(
    "options", [{}, {"framing": FixedSize(64)}, {"fields": {"cs": checksum("sum")}}]
)
def test_the_padding_of_a_first_field_is_kept(options):
    spelling = "{speed:3d}{heading:3d}" + "*{cs}" * ("fields" in options)
    dialect = Dialect("padded", replies=[Row(spelling, Telemetry)], **options)
    data = dialect.server_codec().encode(reading := Telemetry(5, None, None, 180))
    assert (data[:6], vatp.Decoder(dialect, "server").feed(data)) == (b"  5180", [reading])


def test_packed_fields_that_are_cut_short():
    with pytest.raises(ProtocolError, match="cut short"):
        reader("P{speed:03d}{heading:03d}")(b"P01227")
    read = reader("T {speed} {timestamp}", fields={"timestamp": time_format("%y%m%d%H%M%S")})
    with pytest.raises(ProtocolError, match="timestamp"):
        read(b"T 1 2603041506")


def test_pairs_after_a_word_and_a_sign():
    assert reader("GET /?v={speed}&b={battery}")(b"GET /?b=2&v=1") == Telemetry(1, 2)


def test_a_unix_time_with_a_fraction():
    assert reader("T {speed} {timestamp}")(b"T 1 1772636767.25").timestamp.microsecond == 250_000


def test_pairs_with_no_head_leave_other_rows_their_lines():
    rows = [Row("v:{speed},b:{battery},h:{heading}", Telemetry), Row("ERR:{text}", vatp.Refusal)]
    rows += [Row("OK v:{speed},h:{heading}", vatp.Accepted)]
    data = b"ERR: v:1,b:2\nOK v:1,h:EAST\nWHAT v:1,b:2\n"
    refusal, accepted, error = vatp.Decoder(Dialect("any", replies=rows), "server").feed(data)
    assert (refusal.reason, accepted.heading, error.line) == (
        vatp.Reason.OTHER,
        90,
        b"WHAT v:1,b:2",
    )


def test_a_longer_word_is_not_left_to_the_tail():
    heading = words({0: "NORTH", 45: "NE"}, also={"NORTH EAST": 45})
    assert (
        reader("T {heading}", tail=".*", fields={"heading": heading})(b"T NORTH EAST").heading == 45
    )
