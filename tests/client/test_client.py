import socket
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from twisted.internet.defer import Deferred, gatherResults

from helpers.processes import DIALECTS, PATIENCE, vatp
from helpers.scripted import Peer
from helpers.world import World, accounts_of, new_clock
from twisted_vatp import (
    Action,
    Disconnected,
    LoginFailed,
    ProtocolError,
    Reason,
    Refused,
    Role,
    TimedOut,
    UnknownDialect,
    Unsupported,
    connect,
)
from twisted_vatp._client.url import URL
from twisted_vatp._protocol.errors import NotSent
from twisted_vatp._server.auth.accounts import Accounts
from twisted_vatp.testing._memory import wait

LISTING = [dialect for dialect in DIALECTS if dialect != "token"]


@pytest.fixture(params=[(d, kind) for d in DIALECTS for kind in ("ours", "seen")], ids="-".join)
def peer(request):
    dialect, kind = request.param
    return Peer(dialect, {} if kind == "seen" else None)


def test_telemetry(peer):
    reading = peer.wait(peer.connect().telemetry().get())
    assert (reading.speed, round(reading.battery), reading.heading) == (0, 100, 0)
    assert reading.temperature == (None if peer.dialect == "subscribe" else 25)


def test_concurrent_requests_get_their_own_replies(peer):
    client = peer.connect()
    actions = [Action.TURN_LEFT, Action.SLOW_DOWN] * 5
    sent = [client.send(action) for action in actions]
    for each in sent:
        each.addCallbacks(lambda accepted: accepted.action, lambda failure: failure.value.reason)
    assert peer.wait(gatherResults(sent)) == [Action.TURN_LEFT, Reason.STOPPED] * 5


def test_users(peer):
    client = peer.connect()
    if peer.dialect == "token":
        with pytest.raises(Unsupported, match="token has no user list"):
            peer.wait(client.users())
    else:
        users, _ = peer.wait(gatherResults([client.users(), client.send(Action.TURN_LEFT)]))
        assert [(u.host, u.port, u.role) for u in users] == [("127.0.0.1", 40000, Role.ADMIN)]
    assert peer.wait(client.send(Action.TURN_LEFT)).action is Action.TURN_LEFT


def test_a_wrong_password(peer):
    with pytest.raises(LoginFailed) as failed:
        peer.connect("admin1:hunter2@")
    assert "hunter2" not in str(failed.value)


def test_close_ends_streams_and_requests_and_leaves_nothing_behind(peer):
    client = peer.connect()

    async def drain():
        return [reading async for reading in client.telemetry()]

    drained, pending = Deferred.fromCoroutine(drain()), client.send(Action.TURN_LEFT)
    peer.wait(client.close())
    assert len(peer.wait(drained)) <= 1
    for request in (pending, client.send(Action.TURN_LEFT)):
        with pytest.raises(Disconnected, match="the client was closed"):
            peer.wait(request)
    assert len(peer.clock.getDelayedCalls()) == hasattr(peer, "world")  # the server's ticks


@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_observer_watches_and_is_refused(dialect):
    peer = Peer(dialect)
    client = peer.connect("observer1:obspass@" if dialect == "rfc" else "")
    assert peer.wait(client.telemetry().get()).battery == 100
    with pytest.raises(Refused, match="only an admin") as refused:
        peer.wait(client.send(Action.SPEED_UP))
    assert refused.value.reason is Reason.NOT_ADMIN


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_full_server(dialect):
    peer = Peer(dialect, max_connections=1)
    peer.connect()
    with pytest.raises(Disconnected, match="the server is full"):
        peer.connect("admin:1234@" if dialect == "rfc" else "")


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_time_out_drops_the_connection_so_that_no_late_reply_is_mistaken(dialect):
    peer = Peer(dialect, {"TURN": "gibberish\n"})
    client = peer.connect(timeout=3)
    first, second = client.send(Action.TURN_LEFT), client.send(Action.SLOW_DOWN)
    with pytest.raises(TimedOut, match=f"no reply in 3 s, only what is not {dialect}: .gibberish"):
        peer.wait(first)
    with pytest.raises(NotSent):
        peer.wait(second)
    assert not any("SLOW" in line for line in peer.factory.heard)


def test_only_a_request_that_was_never_written_fails_as_not_sent():
    peer = Peer("rfc", {"TURN": ""})
    client = peer.connect()
    requests = [client.send(Action.TURN_LEFT), client.send(Action.SLOW_DOWN)]
    peer.factory.connection.transport.abortConnection()
    peer.clock.advance(0)
    requests.append(client.send(Action.SLOW_DOWN))
    kinds = gatherResults([each.addErrback(lambda failure: failure.type) for each in requests])
    assert peer.wait(kinds) == [Disconnected, NotSent, NotSent]


@pytest.mark.parametrize(
    ("answer", "why"),
    [
        (b"", "the server closed the connection"),
        (b"RESP|ERROR:Outcome unknown\n", "the vehicle did not answer"),
    ],
)
def test_vatp_send_says_that_a_command_may_have_run(answer, why):
    def serve_one(port):
        with port.accept()[0] as raw:
            for reply in (b"RESP|OK:Welcome\n", answer):
                raw.recv(999)
                raw.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as port, ThreadPoolExecutor() as pool:
        port.settimeout(PATIENCE)
        pool.submit(serve_one, port)
        done = vatp("send", f"rfc://a:b@127.0.0.1:{port.getsockname()[1]}", "speed-up", "turn-left")
    assert done.out == f"speed-up: unconfirmed: {why}, so the command may have run\n"
    assert (done.returncode, done.err) == (3, "vatp: not sent: turn-left\n")


def test_a_withdrawn_request_is_never_sent():
    peer = Peer("rfc", {})
    client = peer.connect()
    first, second = client.send(Action.TURN_LEFT), client.send(Action.SLOW_DOWN)
    second.addErrback(lambda _: None).cancel()
    peer.wait(gatherResults([first, client.users()]))
    assert peer.factory.heard[1:] == ["CMD|TURN LEFT", "CMD|LIST USERS"]


def test_connecting_fails_plainly_or_times_out():
    peer = Peer("rfc")
    peer.endpoint.factory = None
    with pytest.raises(Disconnected, match="cannot reach rfc://host:8080: Connection was refused"):
        peer.connect()
    peer.endpoint.connect = lambda factory: Deferred()
    with pytest.raises(TimedOut, match="no answer in 10 s"):
        peer.connect()


def test_a_lost_connection_ends_the_stream_after_its_backlog():
    peer = Peer("colon", {})
    stream = peer.connect().telemetry()
    peer.push("DISCONNECT:server_shutdown\n")
    assert peer.wait(stream.get()).battery == 100
    with pytest.raises(Disconnected, match="the server is shutting down"):
        peer.wait(stream.get())


def test_a_silent_server_does_not_keep_a_stream_waiting_for_ever():
    peer = Peer("rfc", {"telemetry": ""})
    with pytest.raises(TimedOut, match="no telemetry for 300 s"):
        peer.wait(peer.connect().telemetry().get())


def test_an_unread_stream_keeps_the_newest_hundred_and_each_stream_gets_its_own():
    peer = Peer("rfc", {"telemetry": ""})
    client = peer.connect()
    streams = [client.telemetry(), client.telemetry()]
    peer.push("".join(f"TELEM|{speed}.0:1:1.0:EAST\n" for speed in range(1000)))
    for stream in streams:
        assert [peer.wait(stream.get()).speed for _ in range(100)] == list(range(900, 1000))


def test_a_bad_reading_is_skipped(logged):
    peer = Peer("rfc", {"telemetry": ""})
    stream = peer.connect().telemetry()
    peer.push("TELEM|nan:1:1.0:EAST\nTELEM|nan:1:1.0:EAST\nTELEM|5.0:1:1.0:EAST\n")
    assert (peer.wait(stream.get()).speed, len(logged)) == (5, 1)


@pytest.mark.parametrize("dialect", LISTING)
def test_a_very_long_user_list(dialect):
    peer = Peer(dialect)
    client = peer.connect()
    for _ in range(700):
        peer.world.open("proto")
    users = peer.wait(client.users())
    assert (users.count, users[0].role) == (701, Role.ADMIN)
    assert len(users) == 701 or dialect == "rfc"


def test_colon_is_kept_alive():
    peer = Peer("colon", {})
    client = peer.connect()
    peer.clock.pump([15] * 4)
    assert peer.factory.heard[1:] == ["PING:"] * 4
    peer.factory.answers["PING"] = ""
    peer.clock.pump([15, 10])
    assert not client.connected


@pytest.mark.parametrize("dialect", DIALECTS)
def test_reconnecting_goes_on_with_the_stream_and_never_sends_a_command_twice(dialect):
    peer = Peer(dialect)
    news = []
    client = peer.connect(reconnect=True, on_status=news.append)
    stream = client.telemetry()
    performed = []
    peer.world.vehicle.perform = lambda action: performed.append(action) or Deferred()
    in_flight = client.send(Action.SPEED_UP)
    peer.clock.advance(0)
    factory, peer.endpoint.factory = peer.endpoint.factory, None
    peer.drop_everyone()
    for request in (in_flight, client.send(Action.TURN_LEFT)):
        with pytest.raises(Disconnected):
            peer.wait(request)
    peer.clock.pump([1] * 30)
    assert 3 < len(news) < 15  # it backs off
    peer.endpoint.factory = factory
    assert peer.wait(stream.get()).speed == 0
    assert (client.connected, news[0], news[-1], performed) == (True, None, None, [Action.SPEED_UP])
    by_token = [line for line in peer.world.audit if "[REQ]" in line and "token" in line.lower()]
    assert len(by_token) == (dialect in ("token", "subscribe"))
    peer.wait(client.close())
    peer.clock.pump([10] * 10)
    assert not peer.world.hub.peers()


@pytest.mark.parametrize("dialect", ["token", "subscribe"])
def test_a_token_that_the_server_forgot_falls_back_on_the_password(dialect):
    peer = Peer(dialect)
    client = peer.connect(reconnect=True)
    peer.endpoint.factory = World(clock=peer.clock).factory(peer.factory.dialect)
    peer.drop_everyone()
    assert peer.wait(client.send(Action.TURN_LEFT)).action is Action.TURN_LEFT


def test_after_a_refused_login_the_client_backs_far_off_and_still_comes_back():
    peer, news = Peer("rfc"), []
    client = peer.connect(reconnect=True, on_status=news.append)
    changed = World(clock=peer.clock, directory=Accounts(accounts_of(admin1="new")))
    peer.endpoint.factory = changed.factory("rfc")
    peer.drop_everyone()
    peer.clock.pump([1] * 120)
    assert sum(isinstance(each, LoginFailed) for each in news) == 3
    peer.endpoint.factory = peer.factory
    peer.clock.pump([1] * 120)
    assert client.connected


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("rfc://host", ("host", 8080, False, None, None)),
        ("colon://:admin123@host", ("host", 8080, False, None, "admin123")),
        ("RFC+tls://a%40b:p%20w@[::1]:9/", ("::1", 9, True, "a@b", "p w")),
        ("proto://ana:p@s:s/#?@10.0.0.1:1", ("10.0.0.1", 1, False, "ana", "p@s:s/#?")),
    ],
)
def test_urls(text, parts):
    url = URL.parse(text)
    assert (url.host, url.port, url.tls, url.user, url.password) == parts


@pytest.mark.parametrize(
    ("url", "options", "error"),
    [
        ("a:hunter2@host", {}, ValueError),
        ("rfc://a:hunter2", {}, ValueError),
        ("rfc://a:hunter2@host:99999", {}, ValueError),
        ("rfc://a:hunter2@host", {"ca_file": "ca.pem"}, ValueError),
        ("rfc://a:hunter2%0A@host", {}, ProtocolError),
        ("morse://a:hunter2@host", {}, UnknownDialect),
        ("rfc://a:hunter2@host", {"udp": True}, Unsupported),
        ("rfc://host", {}, LoginFailed),
        ("proto://:hunter2@host", {}, LoginFailed),
    ],
)
def test_what_cannot_work_fails_before_connecting(url, options, error):
    clock = new_clock()
    with pytest.raises(error) as raised:
        wait(clock, connect(clock, url, endpoint=SimpleNamespace(connect=None), **options))
    assert "hunter2" not in str(raised.value)
