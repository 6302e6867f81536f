"""A command that has waited behind a slow request does not run late."""

import socket
from contextlib import contextmanager

import pytest
from twisted.internet.interfaces import ISystemHandle
from twisted.internet.task import deferLater
from zope.interface import alsoProvides

from helpers.world import World
from twisted_vatp import Action, Reason

OK, LATE = "RESP|OK:Command executed", "RESP|ERROR:Vehicle unavailable"


def slow_to_turn(seconds):
    world, ran = World(interval=1000), []

    def perform(action):
        ran.append(action)
        return deferLater(world.clock, seconds) if action is Action.TURN_LEFT else None

    world.vehicle.perform = perform
    return world, ran


@contextmanager
def socket_under(wire):
    """A real socket, for the server to look into."""
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        alsoProvides(wire.transport, ISystemHandle)
        wire.transport.getHandle = lambda: ours
        yield ours, theirs


@pytest.mark.parametrize(("seconds", "reply"), [(3, OK), (4, LATE)])
def test_a_command_in_the_same_packet(seconds, reply):
    world, ran = slow_to_turn(seconds)
    wire = world.admin("rfc")
    wire.say("CMD|TURN LEFT", "CMD|SPEED UP")
    world.clock.advance(seconds)
    assert (wire.heard(), Action.SPEED_UP in ran) == ([OK, reply], reply == OK)
    assert world.hub.stats.commands[Reason.UNAVAILABLE] == (reply == LATE)
    assert wire.say("CMD|SPEED UP") == [OK]


@pytest.mark.parametrize("sent_before_the_reply", [False, True])
def test_commands_that_waited_in_the_socket(sent_before_the_reply):
    world, _ = slow_to_turn(25)
    wire = world.admin("rfc")
    with socket_under(wire) as (ours, theirs):
        wire.say("CMD|TURN LEFT")
        if not sent_before_the_reply:
            world.clock.advance(25)
        theirs.sendall(b"CMD|SPEED UP\n" * 2)
        world.clock.advance(25 if sent_before_the_reply else 0)
        for piece in ours.recv(100).splitlines(keepends=True):  # TLS delivers each record apart.
            wire.protocol.dataReceived(piece)
        assert wire.heard() == ([OK, LATE, LATE] if sent_before_the_reply else [OK] * 3)
        world.clock.advance(0)
        assert wire.say("CMD|SPEED UP") == [OK]


def test_the_time_in_the_socket_counts_even_after_a_short_pause():
    world, ran = slow_to_turn(2.7)
    wire = world.admin("rfc")
    with socket_under(wire) as (ours, theirs):
        wire.say("CMD|TURN LEFT")
        theirs.sendall(b"CMD|TURN LEFT\nCMD|SPEED UP\n")
        world.clock.advance(2.7)
        wire.protocol.dataReceived(ours.recv(100))
        world.clock.pump([0, 2.7])
        assert (wire.heard(), ran) == ([OK, OK, LATE], [Action.TURN_LEFT] * 2)
        assert wire.say("CMD|SPEED UP") == [OK]
