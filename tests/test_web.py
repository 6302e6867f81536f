"""The dashboard's server side, over real HTTP."""

import json
import re
import socket
from contextlib import closing, suppress
from http.client import HTTPConnection
from itertools import product
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from processes import DIALECTS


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


def test_events_begin_with_the_history(server):
    admin = server.admin()
    assert all(admin.line() for _ in range(3))
    with closing(HTTPConnection(urlsplit(server.web).netloc, timeout=30)) as connection:
        connection.request("GET", "/_/events")
        response = connection.getresponse()
        assert response.readline() == b"event: history\n"
        data = json.loads(response.readline().removeprefix(b"data: "))
    assert (len(data["points"]) > 3, data["status"], list(data["spellings"])) == (
        True,
        "live",
        DIALECTS,
    )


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
    paths = ["/", "/healthz", "/_/events", "/_/control", "/nowhere", "/_", "/_/"]
    statuses = [200, 200, 200, 405, 404, 404, 404]
    assert [request(server, "HEAD", path)[0] for path in paths] == statuses
    methods = [b"GET", b"HEAD", b"POST", b"OPTIONS", b"TRACE", b"get", b"\xff"]
    targets = [b"*", b"//", b"/_", b"/_/control", b"/%ff?%ff", b"/\xff", b"http://[", b"/metrics"]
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
