"""A server in C that gives send() too great a length can still be used."""

import pytest

from helpers.scripted import Peer
from twisted_vatp import Accepted, Action, TimedOut


@pytest.mark.parametrize("strays", ["\0TE", "\0\0\0You are", "\0a\0%d"])
def test_the_client_skips_the_stray_bytes_and_says_so_once(strays, logged):
    peer = Peer("rfc", {"telemetry": "", "TURN": f"{strays}RESP|OK:Turned\n"})
    client = peer.connect()
    for _ in range(2):
        assert peer.wait(client.send(Action.TURN_LEFT)) == Accepted(Action.TURN_LEFT)
    assert [text.partition(" after")[0] for text in logged] == [
        f"Skipping {len(strays)} stray bytes"
    ]


def test_without_a_nul_nothing_is_skipped():
    peer = Peer("rfc", {"TURN": "NOT RESP|OK:Turned\n"})
    with pytest.raises(TimedOut, match="'NOT RESP"):
        peer.wait(peer.connect().send(Action.TURN_LEFT))
