"""The same tests over every kind of endpoint, and what is special to each."""

import os
import signal
import socket
import ssl
import stat
import struct
from contextlib import ExitStack
from http.client import HTTPResponse

import pytest
import trustme

from helpers.processes import Client, Server, posix, run

KINDS = ["tcp", "tls", "proxy-v1", "proxy-v2", "proxy-in-tls"]
KINDS += [pytest.param(kind, marks=posix) for kind in ("unix", "adopted-tcp", "adopted-unix")]
FAR = "203.0.113.9"


def proxy_header(kind, host):
    if kind == "proxy-v2":
        ends = socket.inet_aton(host) + socket.inet_aton("192.0.2.1") + struct.pack("!HH", 4000, 1)
        return b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c" + ends
    return f"PROXY TCP4 {host} 192.0.2.1 4000 1\r\n".encode()


class Door:
    """A server with `colon`, `proto` and the dashboard, each on an endpoint of one kind."""

    NAMES = ("colon", "proto", "web")

    def __init__(self, stack, folder, kind, options):
        self._stack, self._folder, self.kind = stack, folder, kind
        self.host = FAR if "proxy" in kind else "local" if "unix" in kind else "127.0.0.1"
        self._sockets = {}
        authority = trustme.CA()
        authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(
            folder / "pem"
        )
        self._context = ssl.create_default_context()
        authority.configure_trust(self._context)
        colon, proto, web = map(self._endpoint, self.NAMES)
        options = [f"--listen=colon={colon}", f"--listen=proto={proto}", f"--web={web}", *options]
        self.server = Server(folder, options, **self._as_systemd() if self._sockets else {})
        self.server.start()
        stack.callback(self.server.kill)

    def _endpoint(self, name):
        if self.kind == "unix":
            return f"unix:{name}"
        if self.kind.startswith("adopted"):
            family, address = self._address(name) if "unix" in self.kind else (2, ("127.0.0.1", 0))
            self._sockets[name] = self._stack.enter_context(
                socket.create_server(address, family=family)
            )
            if "unix" in self.kind:
                os.chmod(address, 0o600)
            domain = "UNIX" if "unix" in self.kind else "INET"
            return f"systemd:domain={domain}:index={len(self._sockets) - 1}"
        bare = "ssl:0:privateKey=pem" if "tls" in self.kind else "tcp:0"
        return f"{'haproxy:' if 'proxy' in self.kind else ''}{bare}:interface=127.0.0.1"

    def _as_systemd(self):
        passed = [each.fileno() for each in self._sockets.values()]
        high = " ".join(f"{100 + at}<&{each}" for at, each in enumerate(passed))
        script = f'LISTEN_PID=$$ exec twist --log-format=text "$@" {high} 3<&100 4<&101 5<&102'
        env = {"LISTEN_FDS": "3", "LISTEN_FDNAMES": "a:b:c"}
        return {"runner": ["bash", "-c", script, "-"], "env": env, "pass_fds": passed}

    def _address(self, name):
        if "unix" in self.kind:
            return socket.AF_UNIX, str(self._folder / name)
        port = int(self.server.web[:-1].split(":")[2]) if name == "web" else self.server.ports[name]
        return socket.AF_INET, ("127.0.0.1", port)

    def open(self, name, host=FAR, **keywords):
        def wrap(raw):
            self._context.set_alpn_protocols(
                ["h2", "http/1.1"] * (name == "web" and self.kind == "tls")
            )
            if "tls" in self.kind:
                raw = self._context.wrap_socket(raw, server_hostname="localhost")
            if "proxy" in self.kind:
                raw.sendall(proxy_header(self.kind, host))
            return raw

        family, address = self._address(name)
        client = Client(address, family, wrap=wrap, **keywords)
        self._stack.callback(client.close)
        return client

    def get(self, path):
        raw = self.open("web").socket
        raw.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        response = self._stack.enter_context(HTTPResponse(raw))
        response.begin()
        return response


@pytest.fixture
def door(tmp_path):
    doors = []
    with ExitStack() as stack:
        yield lambda kind, *options: doors.append(Door(stack, tmp_path, kind, options)) or doors[-1]
    assert all("Traceback" not in each.server.output for each in doors)


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_visit(door, kind):
    door = door(kind, "--udp", "--max-connections=3")
    silent = door.open("proto")
    assert silent.line() == "WELCOME twisted-vatp PROTO 1.0"
    admin = door.open("proto")
    admin.send("AUTH admin 1234\nUSERS")
    listed = [line for line in (admin.reply() for _ in range(7)) if line.startswith("USER ")]
    assert [door.host in line for line in listed] == [True, True]

    client = door.open("colon", receive_buffer=4096)
    assert client.ask("AUTH:OBSERVER:") == "AUTH:OK:OBSERVER"
    if kind not in ("tcp", "adopted-tcp"):  # only those may get datagrams
        assert client.line().startswith("TELEMETRY:")
    client.socket.sendall(b"PING:\n" * 3000)
    assert {client.reply() for _ in range(3000)} == {"PONG:"}
    assert door.open("colon").line() == "DISCONNECT:server_full"

    assert door.get("/healthz").read() == b"ok\n"
    assert b'"status":"live"' in door.get("/_/state").read()
    if kind == "tls":
        assert door.open("web").socket.selected_alpn_protocol() != "h2"

    door.server.wait_for(rf"\[{door.host}:\d+\] \[UNKNOWN\] \[CONN\]", times=4)
    if os.name == "posix":
        door.server.stop(signal.SIGTERM)
        assert [client.reply(), client.reply()] == ["DISCONNECT:server_shutdown", None]


@pytest.mark.parametrize("kind", KINDS)
def test_a_client_that_does_not_read_is_paused_and_loses_nothing(door, kind):
    door = door(kind, "--log=audit.log")
    crowd = [door.open("proto") for _ in range(20)]
    assert all(each.line() for each in crowd)
    slow = door.open("colon", receive_buffer=4096)
    slow.socket.sendall(b"AUTH:ADMIN:1234\n" + b"CMD:LIST_CLIENTS\n" * 800 + b"DISCONNECT:\n")
    assert door.open("colon").ask("PING:") == "PONG:"
    assert [line[:9] for line in iter(slow.reply, None)][1:801] == ["CLIENTS:2"] * 800


def test_the_throttle_and_the_limit_go_by_the_address_in_a_proxy_header(door):
    door = door("proxy-v1", "--max-per-address=1")
    guesser = door.open("colon")
    for password in [*range(20), 1234]:
        assert guesser.ask(f"AUTH:ADMIN:{password}") == "AUTH:FAIL:invalid_password"
    assert door.open("colon").line() == "DISCONNECT:server_full"
    assert door.get("/_/state").status == 503
    assert door.open("colon", "203.0.113.10").ask("AUTH:ADMIN:1234") == "AUTH:OK:ADMIN"


@posix
def test_a_socket_of_systemds_keeps_its_file_and_its_mode(door, tmp_path):
    door("adopted-unix").server.stop(signal.SIGTERM)
    assert [stat.S_IMODE((tmp_path / name).stat().st_mode) for name in Door.NAMES] == [0o600] * 3


@posix
def test_a_killed_servers_socket_is_taken_over_whatever_process_its_lock_names(door, tmp_path):
    door("unix").server.stop(signal.SIGKILL)
    (tmp_path / "colon.lock").symlink_to(str(os.getpid()))
    again = door("unix")
    assert again.open("colon").ask("PING:") == "PONG:"
    again.server.stop(signal.SIGTERM)
    assert os.listdir(tmp_path) == ["pem"]


@posix
def test_a_file_that_is_no_socket_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert run("twist", "vatp", "--listen=rfc=unix:notes", cwd=tmp_path).returncode == 1
    assert (tmp_path / "notes").read_text() == "mine"
