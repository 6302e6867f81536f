"""Room for clients: in all, for each address, and for the dashboard's short requests."""

import sys
from contextlib import suppress
from urllib.parse import urlsplit

import pytest

from processes import Client, posix
from twisted_vatp._server.budget import Budget
from twisted_vatp._tap.process import raise_open_file_limit
from world import World, new_clock

WINDOWS = sys.platform == "win32"


def test_an_address_has_so_many_places_and_gets_them_back():
    world = World(budget=Budget(new_clock(), per_address=2))
    first, _, third = (world.open("colon", host=f"2001:db8::{n}") for n in range(3))
    assert (third.greeting, third.closed) == (["DISCONNECT:server_full"], True)
    third.hang_up()
    assert world.open("colon", host="2001:db8::9").closed
    assert not world.open("colon", host="10.0.0.1").closed
    first.hang_up()
    assert not world.open("colon", host="2001:db8::9").closed


def get(server, path):
    client = server.keep(Client(("127.0.0.1", urlsplit(server.web).port)))
    client.socket.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return int(client.line().split()[1])


def test_the_select_reactor_is_never_outgrown(serve):
    raise_open_file_limit()
    server = serve(
        "--web=0", "--interval=1", runner=("twist", "--log-format=text", "--reactor=select")
    )
    places = 416 if WINDOWS else 928
    assert f"There is room for {places} clients; this reactor allows no more" in server.output
    admin = server.admin()
    assert [get(server, "/_/events") for _ in range(9)] == [200] * 9
    greetings = []
    for client in [server.open("proto") for _ in range(places + 200)]:
        with suppress(ConnectionError):
            greetings.append(client.line())
    assert greetings.count("WELCOME twisted-vatp PROTO 1.0") == places - 10
    assert [get(server, "/_/events"), get(server, "/healthz")] == [503, 200]
    assert admin.ask("CMD|SPEED UP").startswith("RESP|OK")


@posix
def test_thousands_of_viewers_and_idle_sockets_leave_room_for_short_requests(serve):
    if raise_open_file_limit() < 4096:
        pytest.skip("the open-file limit is too low")
    server = serve("--web=0", "--interval=10", runner=("prlimit", "--nofile=2100", "twist"))
    statuses = [get(server, "/_/events") for _ in range(2100)]
    assert statuses == [200] * 2020 + [503] * 80
    for _ in range(10):
        for _ in range(10):
            server.keep(Client(("127.0.0.1", urlsplit(server.web).port)))
        assert [get(server, "/healthz"), get(server, "/metrics")] == [200, 200]
