"""Each kind of framing: on its own, in the server, and in the client."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import twisted_vatp as vatp
from helpers.processes import ROOT
from helpers.processes import vatp as command
from helpers.tabled import client_of, small
from helpers.world import World
from twisted_vatp._protocol.framing import Broken
from twisted_vatp._protocol.splitter import Splitter, split
from twisted_vatp.tables import Blocks, Delimiter, FixedSize, Length, NoTerminator, Row, Users
from twisted_vatp.testing import check_dialect, packets
from twisted_vatp.testing._memory import wait

HTTP_LIKE = Length("{...}Size: {length}{...}\r\n\r\n")
KINDS = {
    "crlf": (Delimiter("\r\n"), b"DO SPEED_UP\r\n"),
    "nul": (Delimiter("\0"), b"DO SPEED_UP\0"),
    "word": (Delimiter("<END>"), b"DO SPEED_UP<END>"),
    "blocks": (Blocks(), b"DO SPEED_UP\r\n\r\n"),
    "digits": (Length("{length:04}"), b"0011DO SPEED_UP"),
    "netstring": (Length("{length}:", ending=","), b"11:DO SPEED_UP,"),
    "binary": (Length(4), b"\0\0\0\x0bDO SPEED_UP"),
    "fixed": (FixedSize(48, " "), b"DO SPEED_UP".ljust(48)),
    "none": (NoTerminator(), b"DO SPEED_UP"),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def dialect(kind):
    listing = Users("ALL {count} {users}", each="{name}", between=",")
    return small([Row("WHO", vatp.ListUsers)], [listing], framing=KINDS[kind][0])


def raw_admin(world, kind):
    wire, framing = world.open(dialect(kind)), KINDS[kind][0]
    heard = wire.swap(framing.wrap(b"IN admin 1234"))
    world.clock.advance(0.05)
    assert heard + wire.taken() == framing.wrap(b"OK")
    return wire


@every_kind
def test_the_bytes_and_the_laws(kind):
    assert dialect(kind).client_codec().encode(vatp.Command(vatp.Action.SPEED_UP)) == KINDS[kind][1]
    check_dialect(dialect(kind), examples=10)


@every_kind
@given(data=st.data())
def test_requests_are_answered_however_they_are_cut_and_joined(kind, data):
    world = World()
    wire = raw_admin(world, kind)
    heard = b"".join(map(wire.swap, data.draw(packets(KINDS[kind][1] * 3))))
    wire.protocol.readConnectionLost()
    assert heard + wire.taken() == KINDS[kind][0].wrap(b"OK") * 3
    assert (world.vehicle.read().speed, wire.closed) == (30, True)


@every_kind
def test_the_client_drives_lists_and_watches(kind):
    world = World()
    client = client_of(world, dialect(kind))
    wait(world.clock, client.send(vatp.Action.SPEED_UP))
    assert [user.name for user in wait(world.clock, client.users())] == ["admin1"]
    assert wait(world.clock, client.telemetry().get()) == vatp.Telemetry(10, 98, None, None)


@every_kind
def test_a_flood_is_paused_and_a_slow_reader_holds_its_own_requests_back(kind):
    world = World()
    wire = raw_admin(world, kind)
    ok, turn = (KINDS[kind][0].wrap(text) for text in (b"OK", b"DO TURN_LEFT"))
    wire.protocol.dataReceived(turn * 1000)
    assert (0 < len(first := wire.taken()) < 100 * len(ok), wire.transport.producerState) == (
        True,
        "paused",
    )
    wire.transport.producer.pauseProducing()
    world.clock.advance(1)
    assert wire.taken() == b""
    wire.transport.producer.resumeProducing()
    world.clock.pump([0, 0.05])
    assert first + wire.taken() == ok * 1000


@pytest.mark.parametrize(
    ("kind", "data", "why"),
    [
        ("nul", b"x" * 2048, "too long"),
        ("blocks", b"A: b\r\n" * 400, "too long"),
        ("none", b"x" * 2048, "too long"),
        ("digits", b"9999", "too long"),
        ("netstring", b"99999", "too long"),
        ("netstring", b"0" * 30, "too long"),
        ("binary", b"\xff\xfb\xff\xff", "too long"),
        ("digits", b"-001", "did not understand"),
        ("netstring", b"-", "did not understand"),
        ("netstring", b"x", "did not understand"),
        ("netstring", b"2:WHO,", "did not understand"),
    ],
)
def test_what_cannot_be_framed_is_refused_at_once(kind, data, why):
    wire = raw_admin(World(), kind)
    assert (why.encode() in wire.swap(data), wire.closed) == (True, True)


def test_a_name_cannot_end_a_frame_and_a_list_is_cut_to_fit():
    world = World()
    for name in ["a<END>OK", "xNOW 1 1"] + ["someone"] * 9:
        world.open("proto").say(f"HELLO {name}")
    lists = {
        kind: wait(world.clock, client_of(world, dialect(kind)).users())
        for kind in ("word", "none", "fixed")
    }
    assert [lists["word"][0].name, lists["none"][1].name] == ["a_OK", "x_ 1 1"]
    assert (len(lists["fixed"]), lists["fixed"].count) == (4, 14)


@pytest.mark.parametrize(
    ("framing", "data", "frames", "rest"),
    [
        (Delimiter("\r\n"), b"a\r\nb\nc", [b"a", b"b"], b"c"),
        (Blocks(), b"\r\na\nb\n\n\r\nc\r\n\r\nd\r\n", [b"a\nb", b"c"], b"d\r\n"),
        (FixedSize(4), b"ab\0xabcdab", [b"ab", b"abcd"], b"ab"),
        (Length(2), b"\0\x02\r\n\0\0\0", [b"\r\n", b""], b"\0"),
        (Length("{type}|{length}|", "\n"), b"A|3|x|y\r\nB|0|", [b"A|3|x|y", b"B|0|"], b""),
        (Length("{type:2}{length:3}"), b"AB  212CD", [b"AB  212"], b"CD"),
        (
            HTTP_LIKE,
            b"A\r\n\r\nB\r\nSize: 2\r\nX: y\r\n\r\nhi",
            [b"A\r\n\r\n", b"B\r\nSize: 2\r\nX: y\r\n\r\nhi"],
            b"",
        ),
        (NoTerminator("T=", "OK"), b"T=1T=2OK\r\nT=3", [b"T=1", b"T=2", b"OK", b"T=3"], b""),
    ],
)
def test_cutting(framing, data, frames, rest):
    assert split(framing, data) == (frames, rest)
    splitter, found = Splitter(framing, 100), []
    for at in range(len(data)):
        splitter.feed(data[at : at + 1])
        found += iter(splitter.take, None)
    assert [*found, *iter(lambda: splitter.take(last=True), None)] == frames


def test_with_no_terminator_a_keyword_inside_a_message_does_not_end_it_nor_a_bad_one_the_next():
    framing = small(replies=[Row("NOT OK", vatp.Pong)], framing=NoTerminator()).reply_framing
    assert split(framing, b"NOW 1 2NOW ?OKOK")[0] == [b"NOW 1 2", b"NOW ?", b"OK", b"OK"]
    assert split(framing, b"NOT OKOK")[0] == [b"NOT OK", b"OK"]


def test_with_no_terminator_half_a_request_waits_longer_than_a_whole_one():
    world = World()
    wire = raw_admin(world, "none")
    wire.swap(b"DO SPE")
    world.clock.advance(0.4)
    wire.swap(b"ED_UP")
    world.clock.advance(0.05)
    assert wire.taken() == b"OK"


@given(st.sampled_from([HTTP_LIKE, *(framing for framing, _ in KINDS.values())]), st.binary())
def test_any_bytes_give_frames_or_a_broken_stream(framing, data):
    try:
        frames, rest = split(framing, data)
    except Broken:
        return
    assert all(frame in data for frame in frames)
    assert data.endswith(rest)


@pytest.mark.parametrize("framing", ["Length(2)", "FixedSize(48)", "Blocks()", "NoTerminator()"])
def test_decode(framing, tmp_path):
    source = "from helpers.tabled import small\nfrom twisted_vatp.tables import *\n"
    source += f"dialect = small(framing={framing})"
    (tmp_path / "small.py").write_text(source)
    exec(source, made := {})
    whole = made["dialect"].server_codec().encode(vatp.Telemetry(1, 2, None, None))
    options = {
        "input": whole * 2 + whole[:5],
        "cwd": tmp_path,
        "env": {"PYTHONPATH": str(ROOT / "tests")},
    }
    done = command("--load=small.py", "decode", "--dialect=small", **options)
    assert [json.loads(line)["battery"] for line in done.out.splitlines()] == [2, 2]
    place = "line 1" if framing == "NoTerminator()" else "message 3"
    assert (done.returncode, done.err.split(": ")[1]) == (1, place)
