"""`--rough`: awkward packets, the same stream."""

import pytest
from twisted.internet.address import IPv4Address

from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from helpers.processes import DIALECTS, vatp
from helpers.tabled import client_of
from helpers.world import Wire, World
from no_terminator import dialect as no_terminator
from twisted_vatp import Action, get_dialect
from twisted_vatp._server.rough import RoughFactory
from twisted_vatp.testing._memory import wait


def packets(seed):
    world, peer, sent = World(interval=1), IPv4Address("TCP", "127.0.0.1", 1), []
    protocol = RoughFactory(world.hub, get_dialect("proto"), seed).buildProtocol(peer)
    wire = Wire(world.clock, protocol, peer, lines=False)
    sent.append(wire.greeting)
    wire.transport.write = sent.append
    for line in ["HELLO José", "AUTH admin 1234", *["CMD TURN_LEFT"] * 5, "USERS", "BYE"]:
        protocol.dataReceived(f"{line}\n".encode())
        world.clock.pump([0.01] * 250)
    assert wire.closed
    return sent


@pytest.mark.parametrize("seed", range(5))
def test_lines_are_cut_joined_and_interleaved_and_none_is_lost(seed):
    sent = packets(seed)
    assert any(packet.endswith(b"Jos\xc3") for packet in sent)
    assert any(b"\n" in packet[:-1] and b"DATA" in packet for packet in sent)
    lines = b"".join(sent).decode().splitlines()
    assert lines[lines.index("ACK TURN_LEFT accepted") - 1].startswith("DATA")
    assert [line.split()[0] for line in lines if "DATA" not in line] == (
        [
            "WELCOME",
            "ROLE",
            "OK",
            "ROLE",
            "OK",
            "ACK",
            "ACK",
            "ACK",
            "ACK",
            "ACK",
            "USERS",
            "USER",
            "OK",
            "OK",
        ]
    )


def test_a_seed_repeats_it():
    assert packets(1) == packets(1) != packets(2)


@pytest.mark.parametrize(
    "dialect", [*map(get_dialect, DIALECTS), bare_ok, blocks, no_terminator], ids=repr
)
def test_our_client_passes(dialect):
    world = World(interval=1)
    client = client_of(world, dialect, factory=RoughFactory(world.hub, dialect, 0))
    stream = client.telemetry()
    for _ in range(8):
        assert wait(world.clock, client.send(Action.SPEED_UP)).action is Action.SPEED_UP
    speeds = [round(wait(world.clock, stream.get()).speed, -1) for _ in range(20)]
    assert (speeds == sorted(speeds), speeds[-1]) == (True, 80)


def test_on_real_sockets_one_recv_is_not_one_line(serve):
    server = serve("--rough", "--seed=1")
    assert "Being rough, with --seed=1" in server.output
    client = server.open("proto")
    assert not all(client.socket.recv(4096).endswith(b"\n") for _ in range(200))
    assert vatp("send", server.url("colon"), "speed-up", "turn-left").returncode == 0


@pytest.mark.parametrize(
    ("fail", "event"),
    [(Wire.hang_up, "closed"), (lambda wire: wire.swap(b"?\n"), "sent an unreadable line")],
)
@pytest.mark.parametrize("seconds", [0.5, 5])
def test_the_log_says_what_was_done_just_before_a_client_failed(fail, event, seconds):
    world, peer = World(interval=100), IPv4Address("TCP", "127.0.0.1", 1)
    protocol = RoughFactory(world.hub, get_dialect("proto"), 1).buildProtocol(peer)
    wire = Wire(world.clock, protocol, peer, lines=False)
    wire.swap("HELLO José\n".encode())
    world.clock.advance(seconds)
    fail(wire)
    world.clock.advance(0)
    notes = [line.partition("[NOTE] ")[2] for line in world.audit if "[NOTE]" in line]
    assert len(notes) == (seconds < 1)
    for note in notes:
        assert note.startswith(f"When the client {event}, --rough had cut a message into ")
        assert note.endswith("inside a character (0.50 s before)")
