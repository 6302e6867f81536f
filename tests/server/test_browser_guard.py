"""A web page cannot drive through a visitor's browser, whatever the framing."""

import pytest

import twisted_vatp as vatp
from helpers.tabled import READING, REPLIES, small
from helpers.world import World
from twisted_vatp.tables import (
    Blocks,
    Delimiter,
    Dialect,
    FixedSize,
    NoTerminator,
    Row,
    Seen,
)

FRAMINGS = [
    Delimiter(),
    Delimiter(";"),
    Delimiter("\0"),
    Blocks(),
    FixedSize(32),
    NoTerminator(),
]


def driving(dialect):
    requests = [vatp.Login("admin", "1234"), vatp.Command(vatp.Action.SPEED_UP)]
    return b"".join(map(dialect.client_codec().encode, requests))


def outcome(dialect, data, size=10_000):
    world = World()
    wire = world.open(dialect, lines=False)
    for at in range(0, len(data), size):
        wire.swap(data[at : at + size])
    world.clock.advance(0.5)
    return world.vehicle.read().speed, "that was an HTTP request" in world.audit[-1]


@pytest.mark.parametrize("framing", FRAMINGS, ids=lambda framing: type(framing).__name__)
@pytest.mark.parametrize("method", [b"POST", b"GET", b"PUT", b"OPTIONS"])
@pytest.mark.parametrize("size", [1, 10_000])
def test_http_is_refused_at_its_first_bytes(framing, method, size):
    dialect = small([Row("GET {...}", vatp.Poll), Seen("Host: {...}", None)], framing=framing)
    head = framing.wrap(method + b" /a;b HTTP/1.1") if framing.room < 99 else b""
    head = head or method + b" /a;b HTTP/1.1\r\nHost: x\r\nContent-Length: 0\r\n\r\n;\0"
    assert outcome(dialect, head + driving(dialect), size) == (0, True)
    assert outcome(dialect, driving(dialect), size) == (10, False)


def test_a_bundled_dialect_gives_its_own_error():
    wire = World().open("proto")
    heard = wire.send(b"POST / HTTP/1.1\r\nHost: x\r\n\r\nAUTH admin 1234\nCMD SPEED_UP\n")
    assert (heard, wire.closed) == (["ERROR 400 unknown_cmd"], True)


@pytest.mark.parametrize(("version", "guarded"), [("", True), (" HTTP/1.1", False)])
def test_a_dialect_that_looks_like_http_still_works(version, guarded):
    requests = [
        Row("POST /login/{user}/{password}" + version, vatp.Login),
        Row("POST /drive/{action}" + version, vatp.Command),
    ]
    dialect = Dialect("web", requests=requests, replies=[READING, *REPLIES])
    assert outcome(dialect, driving(dialect)) == (10, False)
    assert outcome(dialect, b"POST / HTTP/1.1\n" + driving(dialect))[1] == guarded


@pytest.mark.parametrize("version", ["", " HTTP/1.1"])
@pytest.mark.parametrize("method", [b"POST", b"GET"])
@pytest.mark.parametrize("size", [1, 700, 10_000])
def test_only_what_the_dialect_itself_writes_is_exempt(version, method, size):
    dialect = small([Row("GET /telemetry" + version, vatp.Poll)])
    head = method + b" /" + b"a" * 1400 + b" HTTP/1.1\r\nHost: x\r\n\r\n"
    exempt = method == b"GET" and version
    assert outcome(dialect, head + driving(dialect), size) == ((10, False) if exempt else (0, True))
    poll = dialect.client_codec().encode(vatp.Poll())
    assert outcome(dialect, poll + driving(dialect), size) == (10, False)
