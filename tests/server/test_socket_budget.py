"""Room for clients: in all, for each address, and for the dashboard's short requests."""

import sys
from contextlib import suppress
from urllib.parse import urlsplit

from helpers.processes import Client, posix
from helpers.world import World, new_clock
from twisted_vatp._server.budget import Budget
from twisted_vatp._server.tap.process import raise_open_file_limit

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
    greetings = []
    for client in [server.open("proto") for _ in range(places + 200)]:
        with suppress(ConnectionError):
            greetings.append(client.line())
    assert greetings.count("WELCOME twisted-vatp PROTO 1.0") == places - 1
    assert [get(server, "/_/state"), get(server, "/healthz")] == [503, 200]
    assert admin.ask("CMD|SPEED UP").startswith("RESP|OK")


@posix
def test_a_crowd_of_viewers_and_idle_sockets_leaves_room_for_others(serve):
    server = serve("--web=0", "--interval=10", runner=("prlimit", "--nofile=300", "twist"))
    statuses = [get(server, f"/_/state?tab={tab}") for tab in range(300)]
    assert statuses == [200] * 110 + [503] * 190  # One address gets half of the 220 places.
    assert server.admin().ask("CMD|SPEED UP").startswith("RESP|OK")
    for _ in range(100):
        assert server.open("proto").line() == "WELCOME twisted-vatp PROTO 1.0"
    for _ in range(10):
        for _ in range(10):
            server.keep(Client(("127.0.0.1", urlsplit(server.web).port)))
        assert [get(server, "/healthz"), get(server, "/metrics")] == [200, 200]
