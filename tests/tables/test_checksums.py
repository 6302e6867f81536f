import zlib

import pytest

from helpers.tabled import small
from helpers.world import World
from twisted_vatp import Action, Command, Decoder, ProtocolError, Reason, Refusal, Telemetry
from twisted_vatp.tables import Blocks, Row, Seen, checksum
from twisted_vatp.testing import check_dialect

XOR = checksum("xor", after="$", before="*")
CRC = zlib.crc32(b'{"v":1.0,"b":2}')


def signed(spelling, field, **options):
    return small(reading=Row(spelling, Telemetry), fields={"cs": field}, **options)


@pytest.mark.parametrize(
    ("spelling", "field", "line"),
    [
        ("$T,{speed},{battery}*{cs}", XOR, b"$T,1.0,2*49"),
        ("T {speed} {battery} {cs:03d}", checksum("sum"), b"T 1.0 2 117"),
        ("T{speed:03d}{battery:03d}{cs:02x}", checksum("sum"), b"T00100277"),
        (
            "<T v={speed} b={battery} sum={cs:d}>",
            checksum("sum", before=" "),
            b"<T v=1.0 b=2 sum=227>",
        ),
        ("#{cs}|T {speed} {battery}", checksum("xor", after="|"), b"#49|T 1.0 2"),
        (
            '{"v":{speed},"b":{battery}}#{cs:08x}',
            checksum(zlib.crc32, before="#"),
            b'{"v":1.0,"b":2}#%08x' % CRC,
        ),
    ],
)
def test_it_is_written_and_any_changed_digit_is_a_bad_line(spelling, field, line):
    dialect = signed(spelling, field)
    assert dialect.server_codec().encode(Telemetry(1, 2)) == line + b"\n"
    assert dialect.client_codec().decode(line) == Telemetry(1, 2)
    for at in (at for at, byte in enumerate(line) if chr(byte).isdigit()):
        with pytest.raises(ProtocolError, match="wrong cs"):
            dialect.client_codec().decode(line[:at] + bytes([line[at] ^ 1]) + line[at + 1 :])
    assert check_dialect(dialect, examples=5) is None


def test_the_rest_of_the_row_keeps_its_shape():
    read = signed("$T v={speed} b={battery}*{cs}", XOR).client_codec().decode
    assert read(b"$T b=2 x=y v=1*5f") == Telemetry(1, 2)


@pytest.mark.parametrize("line", [b"$T,1.0,2", b"$T,1.0,2*", b"$T,1.0,2*049", b"$T,1.0,2*49x"])
def test_a_missing_or_misspelt_one(line):
    with pytest.raises(ProtocolError, match="cs"):
        signed("$T,{speed},{battery}*{cs}", XOR).client_codec().decode(line)


def test_a_line_is_passed_over_only_if_its_checksum_is_right():
    dialect = signed("$T,{speed},{battery}*{cs}", XOR, replies=[Seen("$X{...}*{cs}", None)])
    assert [error.line for error in Decoder(dialect, "server").feed(b"$X*58\n$X*59\n")] == [
        b"$X*59"
    ]


def test_it_covers_all_the_lines_of_one_frame():
    dialect = signed(
        "T\nV: {speed}\nB: {battery}\nSum: {cs}", checksum("sum"), framing=Blocks("\n")
    )
    data = dialect.server_codec().encode(Telemetry(1, 2))
    good, bad = Decoder(dialect, "server").feed(data + data.replace(b"1.0", b"3.0"))
    assert (good, "wrong cs" in str(bad)) == (Telemetry(1, 2), True)


def test_a_server_refuses_a_command_with_a_wrong_one():
    dialect = small([Row("$GO,{action}*{cs}", Command)], fields={"cs": XOR})
    wire = (world := World()).open(dialect)
    wire.say("IN admin 1234")
    line = dialect.client_codec().encode(Command(Action.SPEED_UP))
    assert (wire.send(line.replace(b"SPEED_UP", b"speed_UP"))[0][:2], wire.send(line)) == (
        "NO",
        ["OK"],
    )
    assert world.vehicle.read().speed == 10


def test_free_text_cannot_pass_for_the_start_of_the_checksum():
    dialect = small(replies=[Row("$E,{text}*{cs}", Refusal)], fields={"cs": XOR})
    assert dialect.server_codec().encode(Refusal(Reason.OTHER, text="a*b$")).startswith(b"$E,a_b_*")


@pytest.mark.parametrize(
    ("spelling", "field", "options", "words"),
    [
        ("T {speed} {cs} {battery}", checksum("xor"), {}, "the first or the last field"),
        ("T {speed} {battery} {cs}", XOR, {}, "which the row does not have"),
        ("T {speed} {battery} {cs:.2f}", checksum("xor"), {}, "no format for a checksum"),
        ("T {speed} {battery:03d}{cs:d}", checksum("xor"), {}, "give it a width"),
        ("T\nV {speed} {battery}*{cs}", checksum("sum"), {"framing": Blocks()}, "cannot read"),
    ],
)
def test_mistakes(spelling, field, options, words):
    with pytest.raises(ValueError, match=words):
        signed(spelling, field, **options)


def test_an_unknown_function():
    with pytest.raises(ValueError, match='"xor"'):
        checksum("crc")


def test_a_negative_sum_is_written_as_its_complement():
    dialect = signed("T {speed} {battery} {cs}", checksum(lambda data: -sum(data)))
    assert dialect.server_codec().encode(Telemetry(1, 2)) == b"T 1.0 2 8B\n"
