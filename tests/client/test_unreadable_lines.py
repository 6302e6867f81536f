"""A server's line that cannot be read is shown and explained, and its secrets are not."""

import pytest

from helpers.scripted import Peer
from helpers.tabled import small
from twisted_vatp import (
    Action,
    Disconnected,
    LoggedIn,
    LoginFailed,
    ProtocolError,
    TimedOut,
    get_dialect,
)
from twisted_vatp._protocol.masking import explain_line, mask, show_line
from twisted_vatp.tables import Field, Row

TOKEN = "9f86d081884c7d659a2feaa0c55ad015"


@pytest.mark.parametrize(
    ("dialect", "line", "complaint"),
    [
        ("rfc", b"TELEM|1.0;80", r"at character 10 expected ':\{battery\}' after \{speed\}"),
        ("rfc", b"TELEM|1:1:1:UP", "bad heading: expected one of NORTH, EAST"),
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


@pytest.mark.parametrize(
    ("line", "known", "shown"),
    [
        (b"no ADMINPASS", "adminpass", "no ***"),
        ("no contraseña1".encode("cp1252"), "contraseña1", "no ***"),
        (rb'"contrase\u00f1a1"', "contraseña1", '"***"'),
        (rb'"ab\"cd"', 'ab"cd', '"***"'),
        (b"my pass 0123456789abcdefgh!", "my pass 0123", "***"),
        (b"password:  x", None, "password:  ***"),
        (b'{"pwd" : "x y"}', None, '{"pwd" : "***"}'),
        (b"OK token 4829301756", None, "OK token ***"),
        (b"the token expired", None, "the token expired"),
    ],
)
def test_a_secret_is_masked_in_each_spelling(line, known, shown):
    assert show_line(line, [known]) == f"'{shown}'"


def test_a_secret_is_masked_where_the_cut_splits_it():
    assert show_line(b"ab " * 98 + b"SuperSecret", ["SuperSecret"]).endswith(" ***…' (305 bytes)")


def explained(dialect, line):
    with pytest.raises(ProtocolError) as error:
        dialect.client_codec().decode(line)
    return explain_line(line, error.value)


def test_where_a_token_is_expected_only_the_tables_own_words_are_shown():
    dialect = small(replies=[Row("KEY {role} {token}", LoggedIn)])
    assert explained(dialect, b"KEY;admin;cat 7").startswith("'KEY;admin;*** ***': ")


def test_the_error_of_a_field_is_not_quoted():
    dialect = small(replies=[Row("KEY {role}", LoggedIn)], fields={"role": Field(int, str)})
    assert explained(dialect, b"KEY hunter").count("hunter") == 1


def test_the_error_of_a_codec_that_is_written_by_hand_is_masked():
    assert explain_line(b"a hunter", ProtocolError("not hunter"), ["hunter"]) == "'a ***': not ***"


def test_a_refusal_that_repeats_the_password_is_masked():
    with pytest.raises(LoginFailed, match=r"no entiendo admin1 \*\*\*$"):
        Peer("rfc", {"adminpass": "RESP|ERROR:no entiendo admin1 adminpass\n"}).connect()


def test_a_secret_after_the_end_does_not_cut_the_text_before_it():
    assert mask("a hunter2 b hunter2", ["hunter2"], 11) == "a *** b"
