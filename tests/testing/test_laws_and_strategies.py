import pytest
from attrs import evolve
from hypothesis import find, given, settings
from hypothesis import strategies as st

from header_dialect import REPLIES, REQUESTS, HeaderCodec, HeaderDialect
from helpers.processes import DIALECTS
from helpers.world import World
from twisted_vatp import (
    Action,
    Login,
    Reason,
    Refusal,
    Telemetry,
    Unsupported,
    connect,
    get_dialect,
)
from twisted_vatp.testing import (
    Pair,
    check_dialect,
    conversations,
    messages,
    nearly_valid_lines,
    packets,
    valid_lines,
)


@pytest.mark.parametrize("dialect", [*DIALECTS, HeaderDialect()], ids=[*DIALECTS, "header"])
def test_ours_and_the_example_keep_the_laws(dialect):
    assert check_dialect(dialect, examples=settings().max_examples) is None


def dialect_with(codec):
    dialect = HeaderDialect()
    dialect.server_codec = lambda: codec(REQUESTS, REPLIES)
    dialect.client_codec = lambda: codec(REPLIES, REQUESTS)
    return dialect


class Mute(HeaderCodec):
    def encode(self, message):
        if isinstance(message, Refusal) and message.reason is Reason.UNAVAILABLE:
            raise Unsupported("no words")
        return super().encode(message)


class Imperial(HeaderCodec):
    def encode(self, message):
        if isinstance(message, Telemetry):
            message = evolve(message, speed=message.speed * 0.62)
        return super().encode(message)


class Brittle(HeaderCodec):
    def decode(self, line):
        line.decode()
        return super().decode(line)


class Sharing(HeaderCodec):
    """Every connection's lines go into one block."""

    block = []  # noqa: RUF012

    def __init__(self, *tables):
        super().__init__(*tables)
        Sharing.block = []

    _block = property(lambda self: Sharing.block, lambda self, new: setattr(Sharing, "block", new))


class Trusting(HeaderCodec):
    def encode(self, message):
        return super().encode(message).replace(b"%0D", b"\r").replace(b"%0A", b"\n")


class Splitting(HeaderCodec):
    """Joins the user and the password with a colon, and does not refuse one in the user."""

    def encode(self, message):
        if isinstance(message, Login) and message.user:
            message = evolve(message, user="-", password=f"{message.user}:{message.password}")
        return super().encode(message)

    def decode(self, line):
        message = super().decode(line)
        if isinstance(message, Login):
            user, _, password = message.password.partition(":")
            return evolve(message, user=user, password=password)
        return message


@pytest.mark.parametrize(
    ("codec", "complaint"),
    [
        (Mute, "vocabulary: .*reason unavailable"),
        (Imperial, "round trip: .*Speed: 0.0?62"),
        (Brittle, r"any bytes: '\\x80' raised UnicodeDecodeError"),
        (Sharing, "packet boundaries: "),
        (Trusting, r"no injection: .*\\[rn]"),
        (Splitting, "no injection: .*user 'a:a'"),
    ],
)
def test_a_broken_codec_fails_its_law_with_a_small_example(codec, complaint):
    with pytest.raises(AssertionError, match=complaint) as broken:
        check_dialect(dialect_with(codec), examples=200)
    assert len(str(broken.value)) < 700
    assert not hasattr(broken.value, "__notes__")


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("sender", ["client", "server"])
@given(data=st.data())
def test_what_the_strategies_call_valid_is(dialect, sender, data):
    codecs = [get_dialect(dialect).client_codec(), get_dialect(dialect).server_codec()]
    writer, reader = codecs if sender == "client" else reversed(codecs)
    stream = data.draw(conversations(dialect, sender))
    stream += writer.encode(data.draw(messages(dialect, sender)))
    pieces = data.draw(packets(stream))
    assert (b"".join(pieces), all(pieces)) == (stream, True)
    assert [reader.decode(line) for line in stream.splitlines()][-1] is not None


def test_the_strategies_find_a_naive_parsers_faults():
    def would_crash(line):
        return line.startswith(b"TELEM|") and len(line.split(b":")) < 4

    assert find(nearly_valid_lines("rfc", "server"), would_crash).startswith(b"TELEM")
    assert b"LIST" in find(valid_lines("rfc", "server"), lambda line: b"ADMIN-" in line)


def test_a_pair_takes_more_clients():
    pair = Pair(HeaderDialect())
    assert pair.wait(pair.client.send(Action.SPEED_UP)).speed == 10
    pair = Pair("proto")
    pair.wait(connect(pair.clock, "proto://ana@anywhere", endpoint=pair.endpoint))
    assert [user.name for user in pair.wait(pair.client.users())] == ["admin1", "ana"]


def test_a_codec_that_crashes_costs_one_connection_and_logs_no_line(logged):
    world = World()
    wire = world.open(dialect_with(Brittle))
    wire.send(b"hunter2\xff\r\n")
    assert (wire.closed, world.admin("rfc").closed) == (True, False)
    assert "UnicodeDecodeError in decode" in logged[0]
    assert "hunter2" not in "".join(logged + world.audit)
