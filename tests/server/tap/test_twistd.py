"""`twistd vatp` as a process."""

import os
import re
import signal
import socket
import sys
from contextlib import suppress

import psutil
import pytest

from helpers.processes import DIALECTS, Client, free_ports, posix, run, vatp
from helpers.world import OBSERVER_LOGIN


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def test_the_positionals_and_the_vehicle_options(serve, tmp_path):
    (port,) = free_ports()
    server = serve("--battery=50", "--max-speed=25", "--speed-step=20", port, "audit.log")
    assert f"Try: vatp send rfc://admin1@127.0.0.1:{port} speed-up" in server.output
    admin = server.admin()
    assert [admin.ask("CMD|SPEED UP")[-9:] for _ in range(3)] == [
        "20.0 km/h",
        "25.0 km/h",
        "d reached",
    ]
    assert admin.line().startswith("TELEM|25.0:4")
    assert (tmp_path / "audit.log").read_text().count("[admin1] [REQ] CMD|SPEED UP\n") == 3
    assert "adminpass" not in server.output


def test_all_dialects_are_on_consecutive_ports(serve):
    ports = free_ports(5)
    server = serve("--dialect=all", f"--port={ports[0]}")
    assert server.ports == dict(zip(DIALECTS, ports, strict=True))


@posix
@pytest.mark.parametrize("runner", [("twistd", "-n", "--pidfile="), ("twist",)])
@pytest.mark.parametrize("signal_", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_each_connection_in_its_dialects_way(serve, runner, signal_):
    server = serve("--log=audit.log", runner=runner)
    clients = [server.open(dialect) for dialect in DIALECTS]
    for client, dialect in zip(clients, DIALECTS, strict=True):
        assert client.ask(OBSERVER_LOGIN[dialect])
    assert [clients[1].reply(), clients[1].reply()] == ["ROLE VIEWER", "OK hello ana"]
    assert server.stop(signal_) in (0, -signal_)
    assert [client.reply() for client in clients] == [None] * 4 + ["DISCONNECT:server_shutdown"]
    log = (server.folder / "audit.log").read_text()
    assert log.count("[DISC] Closed: the server is shutting down") == 5


@posix
def test_a_daemon_resolves_its_paths_first_and_hashes_after_the_fork(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    vatp("passwd", "accounts.txt", "ana", "--role=admin", input=b"pw\n", cwd=tmp_path)
    options = ["--accounts=accounts.txt", "--tokens=t.db", "--log=audit.log"]
    done = run("twistd", "-d", "elsewhere", "vatp", "--listen=token=unix:s", *options, cwd=tmp_path)
    daemon = psutil.Process(int((tmp_path / "twistd.pid").read_text()))
    try:
        assert done.out == f"Serving token on unix:{tmp_path}/s\n"
        client = Client(str(tmp_path / "s"), socket.AF_UNIX)
        assert client.ask("LOGIN ADMIN pw") == "OK Admin logged in"
        assert client.reply().startswith("ADMIN_TOKEN")
        second = run("twistd", "-n", "--pidfile=", "vatp", "--listen=rfc=unix:s", cwd=tmp_path)
        assert "another server is using it" in second.err
    finally:
        daemon.terminate()
    assert client.reply() is None
    client.close()
    assert "[local:0] [ana] [AUTH]" in (tmp_path / "audit.log").read_text()


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_ipv6(serve):
    port = serve("--interface=::1", "--port=0").ports["rfc"]
    assert vatp("users", f"rfc://admin:1234@[::1]:{port}").out.startswith("[::1]:")


@posix
@pytest.mark.parametrize("option", ["accounts", "tokens", "log"])
def test_chroot_is_refused_with_a_file_that_must_be_opened_again(tmp_path, option):
    done = run("twistd", "-n", f"--chroot={tmp_path}", "vatp", f"--{option}=file", cwd=tmp_path)
    assert (done.returncode, os.listdir(tmp_path)) == (1, [])
    assert done.err.startswith(f"vatp: --{option} cannot be used with --chroot")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--dialect=morse", "'morse'; the known ones are rfc, proto, token, subscribe, colon"),
        ("--port={taken}", "Address already in use" if os.name == "posix" else "cannot listen"),
        ("--port=0 --log=no/such/dir", "dir: No such file or directory"),
        ("--interval=nan", "--interval must be a number from 0.001 to 86400, not 'nan'"),
        ("--battery=101", "--battery must be a whole number from 0 to 100"),
        ("http", "--port must be a whole number"),
        ("--bogus", "--bogus not recognized"),
        ("--listen=tcp:8080", "--listen looks like rfc=tcp:8080"),
        ("--listen=rfc=ssl:0:privateKey=no.pem", "no.pem: No such file"),
        ("--listen=rfc=pigeon:1", "Unknown endpoint type"),
        ("--listen=rfc=tcp:0 --port=1", "--listen replaces --port"),
        ("--udp", "none of the dialects served"),
        pytest.param("--accounts=/dev/null", "holds no account", marks=posix),
        ("--upstream=rfc://a:hunter2", "--upstream: a URL looks like"),
        ("--upstream=proto://localhost --seed=1", "cannot be used together"),
        ("--port=0 --interface=0.0.0.0", "--accounts=FILE, or --demo-accounts"),
        ("--web=0 --trusted-proxy=nginx", "must be an IP address or network"),
        ("--publish=mqtt://a:hunter2@localhost", "--publish: a broker's URL looks like"),
        ("--take-commands", "--take-commands needs --publish"),
        ("--upstream=mqtt://localhost/a --publish=mqtt://localhost/a", "go round for ever"),
        ("--port=0 --web=tcp:0", "--accounts=FILE, or --demo-accounts"),
    ],
)
def test_a_bad_start_is_one_line_even_for_a_daemon(tmp_path, options, complaint):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = options.format(taken=taken.getsockname()[1]).split()
        done = run("twistd", "vatp", *options, cwd=tmp_path)
    (line,) = (done.out + done.err).splitlines()
    assert (done.returncode, os.listdir(tmp_path)) == (1, [])
    assert complaint in line
    assert "hunter2" not in line


def test_demo_accounts_may_be_opened_to_the_network_on_purpose(serve):
    assert "on 0.0.0.0:" in serve("--port=0", "--interface=0.0.0.0", "--demo-accounts").output


def test_half_close_answers_every_whole_line(serve):
    client = serve().open("rfc")
    client.socket.sendall(b"AUTH|ADMIN:admin:1234\n" + b"CMD|TURN LEFT\n" * 500 + b"CMD|SPEED UP")
    client.socket.shutdown(socket.SHUT_WR)
    replies = list(iter(client.reply, None))
    assert (len(replies), replies[-1]) == (501, "RESP|OK:Turned left, now facing NORTH")


def test_the_refusal_of_an_overlong_line_survives_megabytes_behind_it(serve):
    client = serve().open("colon")
    client.socket.sendall(b"x" * 8_000_000)
    assert list(iter(client.reply, None)) == ["ERROR:INVALID_FORMAT"]


def test_udp_replaces_tcp_for_colon_only(serve):
    server = serve("--udp")
    client = server.open("colon")
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        udp.bind(client.socket.getsockname())
        client.send("AUTH:OBSERVER:")
        assert all(re.fullmatch(rb"TELEMETRY:0.0,100,[\d.]+,FORWARD\n", udp.recv(99)) for _ in "12")
    client.send("PING:")
    assert [client.line(), client.line()] == ["AUTH:OK:OBSERVER", "PONG:"]
    assert server.admin().line().startswith("TELEM|")
    assert "battery 100 %" in vatp("watch", server.url("colon", ""), "--udp", "--count=1").out


def test_tokens_survive_a_kill(serve):
    server = serve("--tokens=tokens.db")
    token = server.open("subscribe").ask("AUTH admin 1234").split("=")[1]
    server.kill()
    client = serve("--tokens=tokens.db").open("token")
    assert client.ask(f"LOGIN ADMINTOKEN {token}") == "OK Admin logged in (by token)"


@posix
def test_sighup_reloads_the_accounts_and_reopens_the_log(serve, tmp_path):
    accounts = tmp_path / "accounts.txt"
    vatp("passwd", accounts, "ana", "--role=admin", input=b"pw\n")
    good = accounts.read_text()
    server = serve("--accounts=accounts.txt", "--log=audit.log")
    assert server.open("rfc").ask("AUTH|ADMIN:admin:1234") == "RESP|ERROR:Authentication failed"
    accounts.write_text(good + "oops\n")
    (tmp_path / "audit.log").rename(tmp_path / "audit.log.1")
    server.popen.send_signal(signal.SIGHUP)
    server.wait_for("Keeping the old accounts: .*line 3")
    accounts.write_text("")
    server.popen.send_signal(signal.SIGHUP)
    server.wait_for("Keeping the old accounts: .*holds no account")
    client = server.open("rfc")
    assert client.ask("AUTH|ADMIN:ana:pw") == "RESP|OK:Authenticated as ADMIN"
    assert "[ana] [AUTH]" in (tmp_path / "audit.log").read_text()
    accounts.write_text(good.replace("ana:admin", "ana:observer"))
    server.popen.send_signal(signal.SIGHUP)
    server.wait_for("Reloaded")
    assert client.ask("CMD|SPEED UP") == "RESP|ERROR:Permission denied"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and prlimit")
class TestUnderStrain:
    def test_a_full_disk(self, serve):
        server = serve("--log=/dev/full")
        admin = server.admin()
        assert all(admin.ask("CMD|TURN LEFT").startswith("RESP|OK") for _ in range(20))
        server.stop(signal.SIGTERM)
        assert server.output.count("No space left on device") == 1

    def test_the_open_file_limit_is_raised_and_sets_the_default_limit(self, serve):
        server = serve(runner=("prlimit", "--nofile=40:64", "twistd", "-n", "--pidfile="))
        replies = [server.open("colon").ask("PING:") for _ in range(33)]
        assert replies == ["PONG:"] * 32 + ["DISCONNECT:server_full"]

    def test_running_out_of_descriptors(self, serve):
        runner = ("prlimit", "--nofile=48:48", "twistd", "-n", "--pidfile=")
        server = serve("--max-connections=1000", runner=runner)
        admin = server.admin()
        crowd = [server.open("proto") for _ in range(80)]
        served = []
        for client in crowd:
            with suppress(ConnectionResetError):
                served += [client] if "WELCOME" in str(client.line()) else []
        assert 0 < len(served) < 48
        for client in served:
            client.close()
        server.wait_for("Client disconnected", times=len(served))
        assert admin.ask("CMD|SPEED UP").startswith("RESP|OK")
        assert server.open("colon").ask("PING:") == "PONG:"

    def test_a_client_that_never_reads_is_paused_and_loses_no_reply(self, serve):
        server = serve("--log=audit.log")
        admin, flooder = server.admin(), server.open("colon", receive_buffer=4096)
        memory = psutil.Process(server.popen.pid).memory_info
        before, sent = memory().rss, 0
        flooder.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
        flooder.socket.settimeout(1)
        chunk = b"PING:\n" * 1000
        with pytest.raises(TimeoutError):  # noqa: PT012
            while sent < 100_000_000:
                sent += flooder.socket.send(chunk[sent % 6 :])
        assert admin.ask("CMD|SPEED UP").startswith("RESP|OK")
        assert memory().rss - before < 10 * 2**20
        flooder.socket.settimeout(30)
        flooder.socket.shutdown(socket.SHUT_WR)
        assert list(iter(flooder.reply, None)) == ["PONG:"] * (sent // 6)
        assert (server.folder / "audit.log").stat().st_size < 100_000

    def test_connections_have_keepalive(self, serve):
        server = serve("--interval=100")
        client = server.admin()
        ends = f":{server.ports['rfc']:04X} 0100007F:{client.socket.getsockname()[1]:04X}"
        client.socket.sendall(b"\n")  # acknowledges the reply, so no retransmission is timed
        with open("/proc/net/tcp") as table:
            (row,) = (line.split() for line in table if ends in line)
        assert row[5].startswith("02:")  # the keepalive timer
