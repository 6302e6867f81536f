"""The dashboard's server side, over real HTTP and in memory."""

import json
import re
import socket
from contextlib import closing, suppress
from http.client import HTTPConnection
from itertools import product
from math import inf
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families
from twisted.internet.defer import Deferred

from helpers.brokers import Fleet, Link
from helpers.processes import DIALECTS
from helpers.tabs import Tab
from helpers.world import World, new_clock
from twisted_vatp import SimulatedVehicle, Telemetry
from twisted_vatp._server.auth.accounts import demo_accounts
from twisted_vatp._server.budget import Budget
from twisted_vatp._server.mqtt.edge import Edge
from twisted_vatp._server.web.state import shown


@pytest.fixture
def server(serve):
    return serve("--web=0", "--log=audit.log")


def request(server, method, path, body=None, **headers):
    with closing(HTTPConnection(urlsplit(server.web).netloc, timeout=30)) as connection:
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


def control(server, do, token="", headers=(), **fields):
    headers = {"Content_Type": "application/json", "Authorization": f"Bearer {token}"} | dict(
        headers
    )
    status, text, _ = request(
        server, "POST", "/_/control", json.dumps({"do": do, **fields}), **headers
    )
    return status, json.loads(text) if text.startswith("{") else text


def log_in(server):
    return control(server, "login", user="admin", password="1234")[1]["token"]


def test_the_page_may_load_nothing_from_elsewhere(server):
    status, page, headers = request(server, "GET", "/")
    assert (status, "<title>" in page) == (200, True)
    assert headers["content-security-policy"].startswith(
        "default-src 'self'; frame-ancestors 'none'"
    )
    assert request(server, "GET", "/_/../../etc/passwd")[0] == 404


def test_only_a_logged_in_admin_drives_and_lists_and_it_is_audited(server):
    assert [control(server, do)[0] for do in ("speed-up", "users")] == [401, 401]
    assert control(server, "login", user="observer1", password="obspass")[0] == 401
    observers = server.open("subscribe").ask("AUTH observer1 obspass").split("=")[1]
    assert [control(server, do, observers)[0] for do in ("speed-up", "users")] == [401, 401]
    token = log_in(server)
    assert control(server, "slow-down", token) == (409, {"error": "the vehicle is already stopped"})
    assert control(server, "speed-up", token)[1]["speed"] == 10
    assert control(server, "users", token)[1]["users"][0][:3] == [
        "observer1",
        "observer",
        "subscribe",
    ]
    control(server, "logout", token)
    assert control(server, "speed-up", token)[0] == 401
    log = (server.folder / "audit.log").read_text()
    assert ("[admin] [REQ] CMD|SPEED UP" in log, token in log, "obspass" in log) == (
        True,
        False,
        False,
    )


def test_the_page_and_the_wire_share_one_throttle(server):
    for number in range(20):
        control(server, "login", user="admin", password=f"guess{number}")
    assert server.open("colon").ask("AUTH:ADMIN:1234") == "AUTH:FAIL:invalid_password"
    status, answer = control(server, "login", user="admin", password="1234")
    assert (status, answer["error"].endswith("wait a minute")) == (429, True)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Sec_Fetch_Site": "same-site"},
        {"Content_Type": "text/plain"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
)
def test_another_sites_page_gets_nothing_even_with_a_token(server, headers):
    token = log_in(server)
    assert [control(server, do, token, headers)[0] for do in ("speed-up", "users")] == [403, 403]


def test_bad_requests(server):
    for body in (
        "{",
        "[" * 3000,
        '{"do": []}',
        '{"do": "login", "user": "\\ud800", "password": ""}',
    ):
        assert (
            request(server, "POST", "/_/control", body, Content_Type="application/json")[0] == 400
        )
    with pytest.raises(ConnectionError):
        request(server, "POST", "/_/control", "x" * 5_000_000)
    assert request(server, "GET", "/healthz")[:2] == (200, "ok\n")


def test_no_request_is_logged_or_upsets_the_server(server):
    paths = ["/", "/healthz", "/_/state", "/_/control", "/nowhere", "/_", "/_/"]
    statuses = [200, 200, 200, 405, 404, 404, 404]
    assert [request(server, "HEAD", path)[0] for path in paths] == statuses
    methods = [b"GET", b"HEAD", b"POST", b"OPTIONS", b"TRACE", b"get", b"\xff"]
    targets = [b"*", b"//", b"/_", b"/_/control", b"/%ff?%ff", b"/\xff", b"http://[", b"/metrics"]
    targets += [b"/_/state?tab=%ff&run&count=%ff"]
    endings = [
        b"\r\n",
        b"Host: [\xff\r\n\r\n",
        b"Content-Type: multipart/form-data; \xff\r\nContent-Length: 2\r\n\r\n--",
        b"Content-Type: application/json\r\nX-VATP-Token: \xff\r\nContent-Length: 2\r\n\r\n{}",
        b"Transfer-Encoding: chunked\r\n\r\nzz\r\n",
        b"Content-Length: -1\r\nCookie: \xff\r\n\r\n",
        b"Content-Length: " + b"9" * 5000 + b"\r\n\r\n",
        b"Expect: 100-continue\r\nContent-Length: 9999\r\n\r\n" + b"x" * 9999,
    ]
    for parts in product(methods, targets, endings):
        address = ("127.0.0.1", urlsplit(server.web).port)
        with socket.create_connection(address, 30) as raw, suppress(ConnectionError):
            raw.sendall(b"%s %s HTTP/1.1\r\nConnection: close\r\n%s" % parts)
            raw.recv(9)
    assert request(server, "GET", "/healthz")[0] == 200
    server.kill()
    assert not re.search(r"(?s)Ready.*(#warn|#error|#critical|HEAD)", server.output)


@pytest.mark.parametrize(
    ("trusted", "forwarded", "visitor"),
    [
        ("10.0.0.0/8", "203.0.113.9", "127.0.0.1"),
        ("127.0.0.1", "198.51.100.1, 203.0.113.9", "203.0.113.9"),
        ("127.0.0.0/8", "[2001:db8::1]:443,::ffff:127.0.0.9", "[2001:db8::1]"),
        ("127.0.0.1", "203.0.113.9, ] [admin] [REQ", "127.0.0.1"),
    ],
)
def test_only_a_trusted_proxy_may_name_the_visitor(serve, trusted, forwarded, visitor):
    server = serve("--web=0", f"--trusted-proxy={trusted}")
    control(server, "login", headers={"X_Forwarded_For": forwarded}, user="admin", password="1234")
    server.wait_for(rf"\[{re.escape(visitor)}:\d+\] \[admin\] \[AUTH\]")


def test_metrics(server):
    admin = server.admin()
    for action in ("SLOW DOWN", "SPEED UP"):
        admin.ask(f"CMD|{action}")
    admin.line()
    server.open("colon").ask("AUTH:ADMIN:guess")
    families = text_string_to_metric_families(request(server, "GET", "/metrics")[1])
    samples = {
        " ".join([sample.name, *sample.labels.values()]): sample.value
        for family in families
        for sample in family.samples
    }
    assert all(name.startswith("vatp_") for name in samples)
    assert samples["vatp_tick_duration_seconds_count"] > 0
    assert samples.items() >= {
        ("vatp_vehicle_speed_kmh", 10),
        ("vatp_connections rfc admin", 1),
        ("vatp_commands_total accepted", 1),
        ("vatp_commands_total stopped", 1),
        ("vatp_failed_logins_total", 1),
        ("vatp_skipped_telemetry_total", 0),
    }


def test_a_poll_gives_the_history_and_then_only_what_is_new():
    tab = Tab(world := World())
    world.tick()
    first = tab.poll()
    assert (len(first["points"]), first["status"]) == (2, "live")
    assert set(first["spellings"]) >= set(DIALECTS)
    position = {"run": first["run"], "count": first["count"]}
    assert tab.poll(**position)["points"] == []
    world.tick()
    assert [point[0] for point in tab.poll(**position)["points"]] == [tab.time]
    for wrong in ({"run": "earlier"}, {"count": 99}, {"count": -9}, {"count": "x"}):
        assert len(tab.poll(**position | wrong)["points"]) == 3
    world.clock.pump([10] * 400)
    assert len(tab.another().poll(**position)["points"]) == 360


def test_a_tab_counts_for_its_address_until_it_stops_polling():
    tab = Tab(world := World(budget=Budget(new_clock(), per_address=2)))
    for _ in range(3):
        world.clock.advance(9)
        statuses = [tab.another().poll(tab=name)["status"] for name in "abc"]
        assert statuses == ["live", "live", "full"]
    assert world.open("colon").closed
    assert tab.another(host="10.0.0.1").poll(tab="c")["status"] == "live"
    world.clock.advance(10)
    assert not world.open("colon").closed
    assert tab.another().poll(tab="c")["status"] == "live"


def test_a_crowd_is_told_to_poll_less_often_and_is_bounded():
    tab = Tab(World(budget=Budget(new_clock(), open_files=432)))
    answers = []
    for number in range(401):
        other = tab.another(host=f"10.0.{number // 256}.{number % 256}")
        answers.append(other.poll())
        other.wire.hang_up()
    assert (answers[0]["wait"], answers[399]["wait"], answers[400]) == (
        0.5,
        0.8,
        {"status": "full"},
    )


def test_viewers_give_up_their_sockets_as_line_clients_come():
    tab = Tab(world := World(budget=Budget(new_clock(), open_files=42)))
    tab.poll()
    assert not tab.wire.closed
    for _ in range(5):
        world.open("colon")
    assert (tab.poll()["status"], tab.wire.closed) == ("live", True)


@pytest.mark.parametrize(
    ("delay", "status", "speed"), [(2.9, 200, 10), (3.1, 412, 0), (-5, 412, 0)]
)
def test_a_command_that_was_held_up_does_not_run(delay, status, speed):
    tab = Tab(World()).log_in()
    assert tab.do("speed-up", at=tab.time - delay)[0] == status
    assert tab.do("turn-left")[1]["speed"] == speed


@pytest.mark.parametrize("at", [None, "now", [], float("nan"), float("inf"), 10**400])
def test_a_command_with_no_real_time_does_not_run(at):
    assert Tab(World()).log_in().do("speed-up", at=at)[0] == 412


def test_a_click_that_is_sent_again_runs_once_and_is_never_called_dropped():
    tab = Tab(world := World()).log_in()
    click = {"id": "a", "at": tab.time}
    assert [tab.do("speed-up", **click)[0] for _ in range(2)] == [200, 504]
    world.clock.advance(5)
    assert tab.do("speed-up", **click)[0] == 504
    assert tab.do("speed-up", id="b", at=tab.time)[1]["speed"] == 20


class Silent(SimulatedVehicle):
    def perform(self, action):
        return Deferred()


def test_a_command_that_the_vehicle_does_not_answer_keeps_its_socket_and_is_not_refused():
    clock = new_clock()
    world = World(clock=clock, vehicle=Silent(clock), budget=Budget(clock, open_files=48, web=True))
    tab = Tab(world).log_in()
    assert tab.do("speed-up") is None
    crowd = [tab.another() for _ in range(12)]
    assert (crowd[0].wire.closed, tab.wire.closed) == (True, False)
    clock.advance(30)
    assert tab.answer()[0] == 504


def test_twisted_parses_no_form():
    tab, requests = Tab(World()), []
    tab.site.routes["/form"] = ("POST", requests.append)
    tab.another().send("POST /form", "a=1", "application/x-www-form-urlencoded")
    tab.another().send("POST /form", "a=1", "multipart/form-data")
    assert [(each.args, each.body) for each in requests] == [({}, b"a=1")] * 2


@pytest.mark.parametrize("odd", [float("nan"), float("inf"), "hot"])
def test_a_value_that_json_cannot_hold_is_left_out(odd):
    tab = Tab(world := World())
    for reading in (Telemetry(1, 50, odd, odd), Telemetry(odd, 50, 20, 0)):
        world.vehicle.read = lambda reading=reading: reading
        world.tick()
    assert [point[1:5] for point in tab.another().poll()["points"]][1:] == [[1, 50, None, None]]


def test_one_address_gets_half_of_the_places_and_gives_them_back():
    tab = Tab(world := World(budget=Budget(new_clock(), open_files=432)))
    for _ in range(2):
        assert [tab.poll(tab=number)["status"] for number in range(500)].count("live") == 200
        assert tab.another(host="10.0.0.9").poll()["status"] == "live"
        world.tick()


def test_extras_are_shown_as_people_write_them():
    values = [False, 2e-05, 6.244201, 1e14, 7, "2.4.1"]
    words = ["no", "0.00002", "6.244201", "100000000000000", "7", "2.4.1"]
    assert list(map(shown, values)) == words


def test_a_password_that_could_not_be_checked_is_not_called_wrong():
    accounts = demo_accounts()
    accounts.check_at_once, accounts.check = lambda *_: None, lambda *_: 1 / 0
    status, answer = Tab(World(directory=accounts)).do("login", user="admin", password="1234")
    assert (status, "could not check" in answer["error"]) == (409, True)


class Device:
    """An edge with a page, whose vehicle sends only readings."""

    def __init__(self):
        self.clock, link = new_clock(), Link()
        self.edge = Edge(self.clock, link, name="north", silence=60, max_stall=inf)
        self.tab = Tab(World(clock=self.clock, vehicle=self.edge, interval=0))

    def report(self, after):
        self.clock.pump([after, 0])
        self.edge.received("telemetry", b'{"speed": 5, "battery": 50}', False)
        self.clock.advance(0)

    def poll(self, key):
        return self.tab.another().poll()[key]


def test_a_device_is_awaited_until_something_says_that_it_is_away():
    device = Device()
    assert device.poll("status") == "away"
    for status, happen in [
        ("waiting", lambda: device.edge.broker_connected([])),
        ("live", lambda: device.report(1)),
        ("away", device.edge.broker_disconnected),
        ("waiting", lambda: device.edge.broker_connected([])),
        ("away", lambda: device.clock.advance(60)),
        ("waiting", lambda: device.edge.received("status", b"online", False)),
        ("live", lambda: device.report(1)),
        ("away", lambda: device.edge.received("status", b"offline", False)),
    ]:
        happen()
        assert device.poll("status") == status


@pytest.mark.parametrize(
    ("pace", "gap", "was_away", "is_marked"),
    [(1, 17, False, True), (1, 2, False, False), (30, 31, False, False), (10, 10, True, True)],
)
def test_a_reading_after_an_outage_is_marked(pace, gap, was_away, is_marked):
    device = Device()
    device.edge.broker_connected([])
    for _ in range(4):
        device.report(pace)
    if was_away:
        device.edge.received("status", b"offline", False)
    device.report(gap)
    device.report(pace)
    assert [point[5] for point in device.poll("points")[-3:]] == [False, is_marked, False]


def test_a_result_outdates_the_readings_before_it_and_no_later_one():
    fleet = Fleet()
    tab = Tab(fleet.world).log_in()
    fleet.run(10)
    tab.do("speed-up")
    fleet.down.pass_to(fleet.up)
    fleet.up.pass_to(fleet.down)
    outdates = tab.answer()[1]["outdates"]
    fleet.run(10)
    points = tab.another().poll()["points"]
    assert [(time <= outdates, speed) for time, speed, *_ in points] == [(True, 0), (False, 10)]
