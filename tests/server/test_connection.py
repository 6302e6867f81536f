"""What holds in every dialect: framing, order, silence, closing, and limits."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.processes import DIALECTS
from helpers.tabled import small
from helpers.world import ADMIN_LOGIN, Later, World, command, slow_accounts
from twisted_vatp import Action, Hello
from twisted_vatp.tables import Field, Row
from twisted_vatp.testing import conversations, nearly_valid_lines, packets

every_dialect = pytest.mark.parametrize("dialect", DIALECTS)
PUTTY = b"\xff\xfb\x1f\xff\xfb\x20\xff\xfd\x01\xff\xfa\x1f\x00\x50\x00\x0a\xff\xf0"


def script(dialect):
    return [ADMIN_LOGIN[dialect].encode(), command(dialect, Action.SPEED_UP).encode()]


def slow_world():
    later = Later()
    return later, World(directory=slow_accounts(later, admin1="adminpass"))


@every_dialect
@pytest.mark.parametrize(
    ("start", "before", "after"),
    [
        (b"", b"", b"\r\n"),
        (b"\r\n\n", b"", b"\n\n \n"),
        (b"", b"  \t", b"  \n"),
        (b"\xef\xbb\xbf", b"", b"\r\n"),
        (PUTTY, b"", b"\r\x00\r\n"),
    ],
)
@pytest.mark.parametrize("size", [1, 4096])
def test_what_terminals_send(dialect, start, before, after, size):
    world = World()
    wire = world.open(dialect)
    data = start + b"".join(before + line + after for line in script(dialect))
    heard = [line for at in range(0, len(data), size) for line in wire.send(data[at : at + size])]
    assert len(heard) == len(World().open(dialect).send(b"\n".join([*script(dialect), b""])))
    assert world.vehicle.read().speed == 10


@pytest.mark.parametrize("dialect", ["proto", "token", "subscribe"])
def test_doubled_spaces_between_words(dialect):
    world = World()
    world.open(dialect).send(b"\n".join([*script(dialect), b""]).replace(b" ", b"   "))
    assert world.vehicle.read().speed == 10


def test_a_name_in_windows_1252():
    assert World().open("proto").send(b"HELLO Jos\xe9  Mu\xf1oz\r\n") == ["OK hello José Muñoz"]


def test_a_name_stays_text():
    assert World().open("proto").send(b"HELLO a\x1b[2J\rOK auth\n") == ["OK hello a_[2J OK auth"]


@every_dialect
def test_a_password_is_the_rest_of_the_line(dialect):
    password = "Open  se:sa|me=1"
    later = Later()
    world = World(directory=slow_accounts(later, admin1=password))
    world.open(dialect).say(
        ADMIN_LOGIN[dialect].replace("adminpass", password), command(dialect, Action.SPEED_UP)
    )
    later.finish()
    assert world.vehicle.read().speed == 10


@every_dialect
def test_lines_wait_for_a_slow_login_and_half_close_waits_for_them(dialect):
    later, world = slow_world()
    wire = world.open(dialect)
    login, speed_up = script(dialect)
    assert wire.send(b"\n".join([login, speed_up, speed_up, speed_up])) == []
    assert (wire.end_sending(), wire.closed) == ([], False)
    assert wire.transport.producerState == "paused"
    later.finish()
    assert len(wire.heard()) == (4 if dialect in ("proto", "token") else 3)
    assert (world.vehicle.read().speed, wire.closed) == (20, True)  # the last line never ended


@pytest.mark.parametrize("dialect", ["token", "colon"])
def test_a_silent_connection_becomes_an_observer_and_may_still_log_in(dialect):
    world = World()
    admin, wire = world.admin("rfc"), world.open(dialect)
    world.clock.advance(0.9)
    assert admin.say("CMD|LIST USERS")[0].startswith("LIST|1:")
    world.clock.advance(0.1)
    assert admin.say("CMD|LIST USERS")[0].endswith(":anon-OBSERVER-127.0.0.1:45679")
    wire.say(ADMIN_LOGIN[dialect], command(dialect, Action.SPEED_UP))
    assert world.vehicle.read().speed == 10


@pytest.mark.parametrize(("line", "readings"), [("PING:", 1), ("AUTH:ADMIN:wrong", 0)])
def test_only_a_login_attempt_ends_the_rule_of_silence(line, readings):
    world = World()
    wire = world.open("colon")
    wire.say(line)
    world.tick()
    assert len(wire.heard()) == readings


def test_no_telemetry_goes_between_a_login_and_its_reply():
    later, world = slow_world()
    wire = world.observer("colon")
    wire.say("AUTH:ADMIN:adminpass")
    world.tick()
    later.finish()
    world.tick()
    assert wire.heard() == ["AUTH:OK:ADMIN", "TELEMETRY:0.0,100,25.0,FORWARD"]


def test_a_client_may_leave_while_its_password_is_checked():
    later, world = slow_world()
    wire = world.open("rfc")
    wire.send(b"\n".join([*script("rfc"), b""]))
    wire.hang_up()
    later.finish()
    assert (wire.heard(), world.vehicle.read().speed, len(world.hub.users())) == ([], 0, 0)


def test_lines_before_an_overlong_one_are_answered_and_those_after_are_not():
    world = World()
    heard = world.admin("proto").say("CMD SPEED_UP", "x" * 3000, "CMD SPEED_UP")
    assert heard == ["ACK SPEED_UP accepted", "ERROR 400 too_long"]
    assert world.vehicle.read().speed == 10


def test_an_overlong_line_is_refused_before_it_ends():
    assert World().open("proto").send(b"x" * 2048) == ["ERROR 400 too_long"]


@pytest.mark.parametrize(
    ("dialect", "line", "last_words"),
    [
        ("rfc", "", []),
        ("subscribe", "", []),
        ("colon", "AUTH:ADMIN:x", ["DISCONNECT:login_timeout"]),
    ],
)
def test_no_login_in_sixty_seconds_closes(dialect, line, last_words):
    world = World()
    wire = world.open(dialect)
    wire.say(line)
    world.clock.advance(59)
    assert not wire.closed
    world.clock.advance(1)
    assert (wire.heard(), wire.closed) == (last_words, True)


@every_dialect
def test_an_observer_may_be_silent_for_ever(dialect):
    world = World()
    wire = world.observer(dialect)
    world.clock.pump([10] * 1000)
    assert (len(wire.heard()), wire.closed) == (1000, False)


@pytest.mark.parametrize(
    ("dialect", "refusal"),
    [
        ("rfc", "RESP|ERROR:Server full"),
        ("proto", "ERROR 503 server_full"),
        ("token", "ERROR Server full"),
        ("subscribe", "ERR server_full"),
        ("colon", "DISCONNECT:server_full"),
    ],
)
def test_a_full_server_says_so_until_a_place_is_free(dialect, refusal):
    world = World(max_connections=1)
    first, second = world.open("proto"), world.open(dialect)
    assert (second.greeting, second.closed) == ([refusal], True)
    first.say("BYE")
    assert not world.open(dialect).closed


def test_stopping_says_goodbye_and_waits_only_a_second_for_the_deaf():
    world = World()
    wires = [world.observer(dialect) for dialect in DIALECTS]
    stopped = []
    world.hub.stopService().addCallback(stopped.append)
    assert [wire.heard() for wire in wires] == [[]] * 4 + [["DISCONNECT:server_shutdown"]]
    assert all(wire.closed for wire in wires)
    assert world.open("colon").greeting == ["DISCONNECT:server_shutdown"]
    world.clock.advance(1)
    assert all(wire.transport.disconnected for wire in wires)  # aborted


def test_a_flood_is_paused_and_others_get_their_turn():
    world = World()
    flooder, other = world.admin("colon"), world.admin("colon")
    flooder.protocol.dataReceived(b"PING:\n" * 5000)
    assert len(flooder.heard()) < 100
    assert flooder.transport.producerState == "paused"
    other.protocol.dataReceived(b"PING:\n")
    assert other.heard() == ["PONG:"]
    world.clock.advance(0)
    assert len(flooder.heard()) > 4900
    assert flooder.transport.producerState == "producing"


def test_a_reader_that_is_behind_skips_telemetry_and_keeps_its_replies():
    world = World()
    wire = world.admin("colon")
    wire.transport.producer.pauseProducing()
    world.tick()
    assert wire.say("CMD:SPEED_UP") == []
    wire.transport.producer.resumeProducing()
    world.clock.pump([0, 10, 10, 10, 10])
    assert wire.heard() == ["CMD:OK:command_executed"] + ["TELEMETRY:10.0,98,25.0,FORWARD"] * 4
    assert (world.hub.stats.skipped, wire.closed) == (1, False)


def test_a_reader_that_stays_stuck_is_dropped_and_logged():
    world = World()
    wire = world.observer("colon")
    wire.transport.producer.pauseProducing()
    world.clock.advance(30)
    assert wire.transport.disconnected
    assert world.audit[-1].endswith("[DISC] Dropped: nothing was read for 30 s")


@every_dialect
@given(data=st.data())
def test_cutting_any_bytes_differently_changes_nothing(dialect, data):
    noise = st.lists(nearly_valid_lines(dialect, "client") | st.binary(max_size=8), max_size=4)
    stream = data.draw(conversations(dialect, "client")) + b"\n".join(data.draw(noise))

    def outcome(pieces):
        world = World()
        wire = world.open(dialect)
        heard = [line for piece in pieces for line in wire.send(piece)]
        assert not any("internal error" in line for line in world.audit)
        # Tokens differ; their lines do not otherwise.
        return [line[:11] if "token" in line.lower() else line for line in heard], wire.closed

    assert outcome(data.draw(packets(stream))) == outcome([stream])


def test_a_turn_ends_by_the_size_of_its_lines_and_by_the_time_that_they_take():
    world = World()
    long = world.open("proto")
    long.protocol.dataReceived((b"x" * 2000 + b"\n") * 64)
    assert len(long.heard()) == 2

    def dear(spelling):
        world.clock.rightNow += 0.01
        return spelling

    wire = world.open(small([Row("X {name}", Hello, fields={"name": Field(dear, str)})]))
    wire.protocol.dataReceived(b"X a\n" * 10)
    assert wire.heard() == ["OK"]
    world.clock.advance(0)
    assert wire.heard() == ["OK"] * 9
