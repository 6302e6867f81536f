"""The login, and each request with its reply, with no I/O."""

import pytest

import twisted_vatp as vatp
from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from header_dialect import HeaderDialect
from helpers.tabled import small
from helpers.world import World
from no_terminator import dialect as no_terminator
from twisted_vatp import Action, ClientConnection, Command, Reason, Role, Telemetry
from twisted_vatp.tables import Length, Row

DIALECTS = [*vatp.dialect_names(), bare_ok, blocks, no_terminator, HeaderDialect()]
ADMIN = {"user": "admin1", "password": "adminpass"}
OBSERVER = {"user": "observer1", "password": "obspass"}
SPEED_UP = Command(Action.SPEED_UP)


class Link:
    """A ClientConnection and our server, with the bytes moved one at a time."""

    def __init__(self, world, dialect, **login):
        self.client = ClientConnection(dialect, **login)
        self.wire = world.open(dialect, lines=False)
        self.received = self._receive(self.wire.greeting)

    def _receive(self, data):
        each_byte = [self.client.receive_data(bytes([byte])) for byte in data]
        return [message for some in each_byte for message in some] + self.client.flush()

    def run(self):
        self.received += self._receive(self.wire.taken())
        while data := self.client.data_to_send():
            self.received += self._receive(self.wire.swap(data))
        return self


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda each: getattr(each, "name", each))
def test_an_admin_drives_and_gets_readings(dialect):
    link = Link(world := World(), dialect, **ADMIN)
    pending = link.client.send(SPEED_UP)
    assert (link.client.logged_in, pending.reply) == (False, None)
    link.run()
    assert (link.client.logged_in, pending.reply.action) == (True, Action.SPEED_UP)
    if link.client.must_poll:
        link.client.send(vatp.Poll())
    else:
        world.tick()
    reading = link.run().received[-1]
    assert (type(reading), round(reading.speed)) == (Telemetry, 10)


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda each: getattr(each, "name", each))
def test_a_wrong_password_raises_now_and_for_each_later_call(dialect):
    link = Link(World(), dialect, user="admin1", password="hunter2")
    with pytest.raises(vatp.LoginFailed) as failed:
        link.run()
    assert ("hunter2" in str(failed.value), link.client.logged_in) == (False, False)
    with pytest.raises(vatp.LoginFailed):
        link.client.send(SPEED_UP)


def test_requests_go_out_one_at_a_time_and_a_reading_is_no_reply():
    client = ClientConnection("rfc", **ADMIN)
    first, second = client.send(SPEED_UP), client.send(Command(Action.SLOW_DOWN))
    assert [client.data_to_send() for _ in range(2)] == [b"AUTH|ADMIN:admin1:adminpass\n", b""]
    client.receive_data(b"RESP|OK:Authenticated as ADMIN\n")
    assert client.data_to_send() == b"CMD|SPEED UP\n"
    assert client.receive_data(b"TELEM|0.0:100:25.0:NORTH\n") == [Telemetry(0, 100, 25, 0)]
    assert (first.reply, client.data_to_send()) == (None, b"")
    client.receive_data(b"RESP|DENIED:Maximum speed reached\n")
    assert first.reply == vatp.Refusal(Reason.TOP_SPEED, Action.SPEED_UP)
    assert (client.withdraw(first), client.withdraw(second)) == (False, True)
    assert client.data_to_send() == b""


@pytest.mark.parametrize("role", [Role.OBSERVER, "observer"])
def test_an_rfc_observer_states_its_role_and_never_fails(role):
    link = Link(world := World(), "rfc", role=role, **OBSERVER).run()
    assert (link.client.logged_in, link.client.role) == (True, Role.OBSERVER)
    assert [line for line in world.audit if "failed" in line] == []


def test_an_rfc_observer_with_no_role_is_told_to_give_one():
    with pytest.raises(vatp.LoginFailed, match=r"role=Role\.OBSERVER"):
        Link(World(), "rfc", **OBSERVER).run()


@pytest.mark.parametrize("dialect", ["token", "subscribe"])
def test_a_token_replaces_the_password(dialect):
    token = Link(world := World(), dialect, **ADMIN).run().client.token
    link = Link(world, dialect, token=token)
    pending = link.client.send(SPEED_UP)
    link.run()
    assert type(pending.reply) is vatp.Accepted


def test_a_request_whose_token_has_ended_is_repeated_after_a_new_login():
    link = Link(world := World(), blocks, **ADMIN).run()
    token = link.client.token
    world.clock.advance(31 * 24 * 3600)
    pending = link.client.send(SPEED_UP)
    link.run()
    assert (pending.reply.speed, link.client.token == token) == (10, False)


def test_after_a_logout_it_does_not_log_in_again_by_itself():
    requests = [Row("GO {token} {action}", Command), Row("OUT", vatp.Logout)]
    link = Link(World(), small(requests, [Row("KEY {token}", vatp.LoggedIn)]), **ADMIN)
    _, pending = link.client.send(vatp.Logout()), link.client.send(SPEED_UP)
    assert (link.run().client.logged_in, type(pending.reply)) == (False, vatp.Refusal)


def test_what_came_before_a_bad_length_is_returned_and_the_next_call_raises():
    client = ClientConnection(small(framing=Length("{length}:")), **ADMIN)
    reading, error = client.receive_data(b"7:NOW 1 2x")
    assert (reading, isinstance(error, vatp.ProtocolError)) == (Telemetry(1, 2), True)
    with pytest.raises(vatp.Disconnected, match="cannot be read"):
        client.data_to_send()


def test_the_end_of_the_stream_raises_and_gives_the_servers_reason():
    client = ClientConnection("rfc", **ADMIN)
    client.data_to_send()
    client.receive_data(b"RESP|ERROR:Server full\n")
    with pytest.raises(vatp.Disconnected, match="the server is full"):
        client.receive_data(b"")


def test_a_loop_that_only_reads_ends_with_the_stream():
    client = Link(World(), "rfc", **ADMIN).run().client
    assert client.receive_data(b"") == []
    with pytest.raises(vatp.Disconnected):
        client.receive_data(b"")


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: ClientConnection("rfc"), vatp.LoginFailed),
        (lambda: ClientConnection("rfc", user="a", password="b\nc"), vatp.ProtocolError),
        (lambda: ClientConnection("rfc", user="a", password=b"b"), TypeError),
        (lambda: ClientConnection("rfc", role="boss", **ADMIN), ValueError),
        (lambda: ClientConnection("rfc", token="abc"), vatp.Unsupported),
        (lambda: ClientConnection("token").send(vatp.ListUsers()), vatp.Unsupported),
        (lambda: ClientConnection("token").send(Action.SPEED_UP), TypeError),
    ],
)
def test_what_cannot_work_is_refused_at_once(call, error):
    with pytest.raises(error):
        call()
