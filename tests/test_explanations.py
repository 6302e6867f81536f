"""A server's line that cannot be read is shown and explained, and its secrets are not."""

import pytest

from scripted import Peer
from twisted_vatp import Action, Disconnected, ProtocolError, TimedOut, get_dialect
from twisted_vatp._wire.masking import show_line

TOKEN = "9f86d081884c7d659a2feaa0c55ad015"


@pytest.mark.parametrize(
    ("dialect", "line", "complaint"),
    [
        ("rfc", b"TELEM|1.0;80", r"at character 10 expected ':\{battery\}' after \{speed\}"),
        ("rfc", b"TELEM|1:1:1:UP", "bad heading: 'UP' is not one of NORTH, EAST"),
        ("subscribe", b"CMD_ACK action=STOP status=OK", "in the row 'CMD-ACK action="),
        ("rfc", b"12.0:80:25.0", r"unknown type .* in the row 'TELEM\|"),
    ],
)
def test_the_nearest_row_the_place_and_what_was_expected(dialect, line, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        get_dialect(dialect).client_codec().decode(line)


def test_it_is_shown_when_it_comes_and_again_if_no_reply_follows(logged):
    peer = Peer("proto", {"TURN": "YES \x1b[2Jdone\n"})
    turning = peer.connect().send(Action.TURN_LEFT)
    peer.clock.advance(0)
    (warning,) = logged
    assert warning.startswith("Cannot read the server's line 'YES \\x1b[2Jdone': unknown type")
    with pytest.raises(TimedOut) as timed_out:
        peer.wait(turning)
    assert str(timed_out.value).endswith(warning.removeprefix("Cannot read the server's line "))


def test_it_is_shown_again_if_the_server_closes():
    peer = Peer("proto", {"TURN": "YES what\n"})
    turning = peer.connect().send(Action.TURN_LEFT)
    peer.clock.advance(0)
    peer.factory.connection.transport.loseConnection()
    with pytest.raises(Disconnected, match="no reply, only what is not proto: 'YES what'"):
        peer.wait(turning)


@pytest.mark.parametrize("reply", [f"AUTH_OK {TOKEN}", "AUTH_OK x7Kq", "Hello admin1/adminpass"])
def test_a_token_or_a_password_in_it_is_masked(reply, logged):
    with pytest.raises(TimedOut, match=r"\*\*\*") as timed_out:
        Peer("subscribe", {"adminpass": reply + "\n"}).connect()
    said = " ".join([*logged, str(timed_out.value)])
    assert [secret for secret in (TOKEN, "x7Kq", "adminpass") if secret in said] == []


def test_a_flood_of_one_fault_is_one_warning(logged):
    peer = Peer("rfc", {})
    peer.connect()
    peer.push("".join(f"TELEM|x{n}:1:1:EAST\n" for n in range(500)))
    assert len(logged) == 1


def test_a_long_line_is_cut():
    assert show_line(b"ab " * 1000).endswith("…' (3000 bytes)")
