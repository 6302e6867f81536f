"""No frame can hold up the reactor.

The lines here are so long that matching them in quadratic time would meet the tests' time-out.
The framings are held to neither copying nor searching a frame again for each packet.
"""

import tracemalloc
from types import SimpleNamespace

import pytest
from twisted.internet.task import Clock

import twisted_vatp as vatp
from helpers.tabled import small
from twisted_vatp import Action, Command, ProtocolError, Telemetry, WithToken
from twisted_vatp._protocol.framing import result_so_far
from twisted_vatp.tables import (
    Blocks,
    Delimiter,
    Field,
    FixedSize,
    Length,
    NoTerminator,
    Row,
    Users,
    text,
)

LONG = 500_000
KEY = Row("KEY {token}", vatp.LoggedIn)
MOVE = small([Row("MOVE {timestamp} {token} {action}", Command)], [KEY])


def reading(spelling):
    return small(reading=Row(spelling, Telemetry))


def reply(*arguments, **keywords):
    return small(replies=[Row(*arguments, **keywords)])


@pytest.mark.parametrize(
    ("dialect", "start", "run", "end"),
    [
        (reading("DATA {speed} {battery} {temperature} {heading}"), b"DATA", b" ", b"1,5"),
        (reading("DATA {speed}x{battery}x{temperature}x{heading}!"), b"DATA ", b"x", b""),
        (reading("DATA{speed:5} {battery:5} {temperature:5} END"), b"DATA", b" ", b"x"),
        (reading("DATA a={speed}-b={battery}"), b"DATA ", b"a-", b""),
        (reply("NOPE {text:20}END", vatp.Refusal), b"NOPE a", b" ", b"x"),
        (reply("PONG {...} of {...} now", vatp.Pong), b"PONG a", b" ", b"x"),
        (reply("HI {server} PROTO 1", vatp.Welcome), b"HI a", b" ", b"x"),
        (small(replies=[Users("ALL {users} END", each="{name}", between=",")]), b"ALL", b" ", b"x"),
        (vatp.get_dialect("proto"), b"WELCOME a", b" PROTO ", b"x"),
        (vatp.get_dialect("rfc"), b"LIST|1:", b"a-ADMIN-", b"x"),
    ],
)
def test_a_servers_line_that_nearly_fits(dialect, start, run, end):
    with pytest.raises(ProtocolError):
        dialect.client_codec().decode(start + run * (LONG // len(run)) + end)


@pytest.mark.parametrize("end", [b"x", b"x y z w"])
def test_a_request_that_nearly_fits(end):
    with pytest.raises(ProtocolError):
        MOVE.server_codec().decode(b"MOVE" + b" " * LONG + end)


@pytest.mark.parametrize(
    ("line", "token"),
    [
        (b"MOVE 5 abc SPEED_UP", "abc"),
        (b"MOVE   5   abc   SPEED_UP", "abc"),
        (b"MOVE 5  SPEED_UP", None),
        (b"MOVE" + b" " * 2000 + b"SPEED_UP", None),
    ],
)
def test_an_empty_field_is_still_told_from_doubled_spaces(line, token):
    assert MOVE.server_codec().decode(line) == WithToken(Command(Action.SPEED_UP), token)


def test_a_field_gives_back_what_the_next_ones_need():
    codec = reading("D{speed}-{battery}-{temperature}-{heading:d}").client_codec()
    assert codec.decode(b"D1-2-3-4") == Telemetry(1, 2, 3, 4)


def test_a_lazy_pattern_of_ones_own_takes_more_where_it_must():
    row = Row("HI {server}-{role}", vatp.Welcome, fields={"server": text(".+?")})
    assert small(replies=[row]).client_codec().decode(b"HI a-b-c-ADMIN").server == "a-b-c"


class Frames(vatp.MessageReceiver):
    def __init__(self, framing):
        dialect = SimpleNamespace(
            name="any", reply_framing=framing, server_codec=None, client_codec=object
        )
        super().__init__(dialect, "server", clock=Clock())
        self.frames = []
        self.lineReceived = self.frames.append


@pytest.mark.parametrize(
    ("framing", "start", "filler", "end"),
    [
        (Delimiter(), b"a", b"x", b"\n"),
        (Delimiter("##"), b"a", b"x#", b"#"),
        (Blocks(), b"a", b"x\n", b"\n"),
        (FixedSize(LONG + 102), b"a", b"x", b"z"),
        (Length("{...}Size: {length}{...}\n\n"), b"a", b"x", b"Size: 1\n\nz"),
        (Length("{length}:"), b"", b" ", b"1:z"),
        (NoTerminator("OK"), b"OK", b"x", b"OK"),
    ],
)
def test_one_more_byte_does_not_copy_the_frame(framing, start, filler, end):
    receiver = Frames(framing)
    receiver.dataReceived(start + filler * (LONG // len(filler) - 1))
    receiver.dataReceived(filler)  # The buffer grows, with room to spare.
    tracemalloc.start()
    try:
        for byte in filler * (100 // len(filler)):
            receiver.dataReceived(bytes([byte]))
        _, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (receiver.frames, most < LONG / 10) == ([], True)
    receiver.dataReceived(end)
    assert len(receiver.frames) == 1


def buffer_of(receiver):
    return receiver._decoder.splitter._data  # noqa: SLF001


@pytest.mark.parametrize(
    ("framing", "start", "filler", "end"),
    [
        (Delimiter(), b"a", b"x", b"\n"),
        (Delimiter("##"), b"a", b"x", b"##"),
        (Blocks(), b"a", b"x\n", b"\n\n"),
        (Length("{...}Size: {length}{...}\n\n"), b"a", b"x", b"Size: 1\n\nz"),
        (Length("{...}Size: {length}{...}\n\n"), b"Size: 1\n", b"x", b"\n\nz"),
        (Length("{length}:"), b"", b" ", b"1:z"),
        (NoTerminator("OK"), b"OK", b"x", b"OK"),
    ],
)
@pytest.mark.parametrize("reader", ["receiver", "framing"])
def test_bytes_that_have_been_searched_are_not_searched_again(framing, start, filler, end, reader):
    """An end is planted among the old bytes, where only a second search could find it."""
    if reader == "receiver":
        receiver = Frames(framing)
        receiver.dataReceived(start + filler * 100)
        buffer = buffer_of(receiver)
    else:
        search = framing.cut(buffer := bytearray(start + filler * 100), 0, LONG)
        assert result_so_far(search) is None
    buffer[-30 : -30 + len(end)] = end
    assert result_so_far(framing.cut(bytes(buffer), 0, LONG)) is not None
    if reader == "receiver":
        receiver.dataReceived(filler)
        assert receiver.frames == []
    else:
        buffer += filler
        assert result_so_far(search) is None


def test_with_no_terminator_a_frame_is_not_read_again_for_each_byte():
    reads = []
    note = Field(lambda spelling: reads.append(spelling), str, ".*")
    row = Row("NOW {speed} {battery} {note}", Telemetry)
    receiver = Frames(
        small(reading=row, fields={"note": note}, framing=NoTerminator()).reply_framing
    )
    reads.clear()
    for byte in b"NOW 1 2 " + b"x" * 1000 + b"OK":
        receiver.dataReceived(bytes([byte]))
    assert (len(receiver.frames), len(reads)) == (1, 1)
