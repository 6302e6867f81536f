"""Bytes to messages, with no I/O."""

import pickle
import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

import twisted_vatp as vatp
from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from helpers.tabled import small
from no_terminator import dialect as no_terminator
from twisted_vatp import Action, Command, Decoder, ProtocolError, Reason, Telemetry
from twisted_vatp.tables import Blocks, Delimiter, FixedSize, Length, NoTerminator
from twisted_vatp.testing import conversations, packets

READING = b"TELEM|45.5:78:32.4:EAST"
MEANING = Telemetry(45.5, 78, 32.4, 90)
SPEED_UP = Command(Action.SPEED_UP)


def plain(decoded):
    return [each.reason if isinstance(each, ProtocolError) else each for each in decoded]


def read(dialect, sender, *pieces):
    decoder = Decoder(dialect, sender)
    decoded = [each for piece in pieces for each in decoder.feed(piece)]
    return plain(decoded + decoder.flush(final=True))


def test_a_message_comes_with_its_last_byte():
    decoder = Decoder("rfc", "server")
    assert decoder.feed(READING) == []
    assert decoder.feed(b"\n" + READING + b"\r\nTEL") == [MEANING, MEANING]
    assert (decoder.flush(), decoder.flush_after) == ([], None)
    assert decoder.feed(READING[3:] + b"\n") == [MEANING]


def test_it_goes_on_after_a_bad_line():
    error, reading = Decoder("rfc", "server").feed(b"TELEM|fast:1:2:EAST\n" + READING + b"\n")
    assert (error.line, reading) == (b"TELEM|fast:1:2:EAST", MEANING)
    assert "bad speed" in str(error)


@pytest.mark.parametrize("framing", [Delimiter(), Delimiter("##"), Blocks(), NoTerminator()])
@pytest.mark.parametrize("size", [1, 7, 10_000])
def test_an_overlong_request_is_one_error_and_the_next_is_read(framing, size):
    data = framing.wrap(b"DO " + b"x" * 500) + framing.wrap(b"DO SPEED_UP")
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    dialect = small(request_framing=framing, max_length=64)
    assert read(dialect, "client", *pieces) == [Reason.TOO_LONG, SPEED_UP]


def test_a_request_of_just_the_limit_is_read():
    line = b"DO SPEED_UP".ljust(63)
    assert read(small(max_length=64), "client", line + b"\n") == [SPEED_UP]
    assert read(small(max_length=64), "client", line + b" \n") == [Reason.TOO_LONG]


def test_it_holds_no_more_than_the_limit_of_an_endless_line():
    decoder = Decoder("rfc", "client")
    decoded = [each for _ in range(1000) for each in decoder.feed(b"x" * 1000)]
    assert (plain(decoded), decoder.splitter.waiting) == ([Reason.TOO_LONG], 0)


def test_after_a_bad_length_nothing_can_be_read():
    decoder = Decoder(small(framing=Length("{length}:")), "server")
    assert plain(decoder.feed(b"2:OKx:OK2:OK")) == [vatp.Done(), Reason.MALFORMED]
    assert (decoder.broken, decoder.feed(b"2:OK"), decoder.flush(final=True)) == (True, [], [])


def test_a_silence_ends_a_message_that_has_no_terminator():
    decoder = Decoder(small(framing=NoTerminator()), "server")
    assert decoder.feed(b"OKNOW 1 2") == [vatp.Done()]
    assert 0 < decoder.flush_after < 0.5
    assert (decoder.flush(), decoder.flush_after) == ([Telemetry(1, 2)], None)


def test_a_silence_ends_a_list_that_has_no_end():
    decoder = Decoder("proto", "server")
    assert decoder.feed(b"USER 0 name=ana ip=10.0.0.1 port=1 role=ADMIN\n") == []
    assert decoder.flush_after == 0.5
    assert [[user.name for user in each] for each in decoder.flush()] == [["ana"]]


@pytest.mark.parametrize(
    ("dialect", "data"),
    [("rfc", READING), ("subscribe", b"USERS 2\n"), (small(framing=FixedSize(64)), b"OK")],
)
def test_half_a_message_at_the_end_is_a_bad_line(dialect, data):
    assert read(dialect, "server", data) == [Reason.MALFORMED]


def test_stray_bytes_after_a_line_are_skipped():
    assert read("rfc", "server", (READING + b"\n\0ab") * 3) == [MEANING] * 3


@pytest.mark.parametrize("start", [b"\xef\xbb\xbf", b"\xff\xfd\x03\xff\xfb\x18"])
def test_what_editors_and_telnet_put_first_is_skipped(start):
    data = start + b"CMD|SPEED UP\n"
    assert read("rfc", "client", *(bytes([byte]) for byte in data)) == [SPEED_UP]


@pytest.mark.parametrize("dialect", [*vatp.dialect_names(), bare_ok, blocks, no_terminator])
@pytest.mark.parametrize("sender", ["client", "server"])
@given(data=st.data())
def test_the_cuts_do_not_matter(dialect, sender, data):
    stream = data.draw(conversations(dialect, sender)) + data.draw(st.binary(max_size=20))
    assert read(dialect, sender, *data.draw(packets(stream))) == read(dialect, sender, stream)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Decoder("rfc", "both"), ValueError, '"client" or "server"'),
        (lambda: Decoder("morse", "client"), vatp.UnknownDialect, "morse"),
        (lambda: Decoder(vatp, "client"), TypeError, "a name or an IDialect"),
        (lambda: Decoder("rfc", "client").feed("text"), TypeError, "takes bytes"),
    ],
)
def test_wrong_arguments(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("line", [b"NEWS", b"AUTH|1", b"CMD|FLY", b"x" * 3000], ids=len)
def test_an_error_shows_and_pickles_as_its_public_class(line):
    (error,) = Decoder("rfc", "client").feed(line + b"\n")
    assert traceback.format_exception_only(error)[0].startswith("twisted_vatp.ProtocolError: ")
    again = pickle.loads(pickle.dumps(error))
    assert (type(again), str(again), again.reason) == (ProtocolError, str(error), error.reason)


def test_a_line_that_ends_in_nuls_too_early_is_not_taken_for_stray_bytes():
    assert read("rfc", "server", b"TELEM|45.5:7\0\0  \n") == [Reason.MALFORMED]
