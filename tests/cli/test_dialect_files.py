"""A dialect in one file, through the real commands."""

import json
import socket
import sys

import pytest

from helpers.processes import ROOT, free_ports, run, vatp
from twisted_vatp import VATPError, load_dialect
from twisted_vatp._support.sockets import tune_listener

STARTER = (ROOT / "twisted_vatp" / "_cli" / "starter.py").read_text()
ACCENTED = STARTER.replace("too fast", "muy rápido")


@pytest.fixture(autouse=True)
def nothing_stays_loaded(monkeypatch):
    monkeypatch.setattr("twisted_vatp._protocol.registry._loaded", {})


def test_the_starter_works_as_it_is_and_is_never_overwritten(tmp_path, serve):
    assert vatp("dialects", "--new=My Car.py", cwd=tmp_path).out.startswith(
        "Wrote the dialect my-car"
    )
    again = vatp("dialects", "--new=My Car.py", cwd=tmp_path)
    assert (again.returncode, again.err) == (2, "vatp: cannot write My Car.py: File exists\n")
    example = f"--load={ROOT / 'examples' / 'blocks_and_length.py'}"
    server = serve("--load=My Car.py", example, "--port=0")
    assert list(server.ports) == ["my-car", "blocks-and-length"]
    both = ["--load=My Car.py", example]
    assert (
        vatp(*both, "send", server.url("my-car"), "turn-left", cwd=tmp_path).out
        == "turn-left: ok\n"
    )
    watched = vatp(
        *both, "watch", server.url("blocks-and-length", ""), "--json", "--count=1", cwd=tmp_path
    )
    assert json.loads(watched.out).items() >= {"heading": None, "extras": {"turn": "left"}}.items()


def test_a_list_that_is_only_a_count(serve):
    load = f"--load={ROOT / 'examples' / 'bare_ok.py'}"
    assert vatp(load, "users", serve(load, "--port=0").url("bare-ok")).out == "1 connected\n"


@pytest.mark.parametrize(
    "data",
    [
        ACCENTED.encode("utf-8-sig"),
        ACCENTED.encode("cp1252"),
        ACCENTED.replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["bom", "ansi", "utf-16"],
)
def test_however_the_file_was_saved(tmp_path, data):
    (tmp_path / "mine.py").write_bytes(data)
    codec = load_dialect(tmp_path / "mine.py").client_codec()
    assert codec.decode("ERROR muy rápido".encode()).reason.value == "top-speed"


def line_of(text):
    return STARTER[: STARTER.index(text)].count("\n") + 1


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("x = 1\ndef (", ", line 2: SyntaxError: invalid syntax"),
        ("\n\nimport no_such_module", ", line 3: ModuleNotFoundError"),
        ("raise SystemExit('a\\nb')", ", line 1: SystemExit: a b"),
        ("x = 1", ": it must set a variable called dialect"),
        (
            STARTER.replace("DO {action}", "DO {acton}"),
            f", line {line_of('DO {action}')}: in the row 'DO {{acton}}': unknown field",
        ),
        (
            STARTER.replace('Delimiter("\\n")', 'Delimiter("")'),
            f", line {line_of('framing=tables')}: the delimiter is empty",
        ),
        (STARTER.replace('"starter"', '"rfc"'), ": the name 'rfc' is taken by a bundled dialect"),
    ],
    ids=lambda value: value[-25:],
)
def test_an_error_is_one_line_with_its_place(tmp_path, source, complaint):
    (path := tmp_path / "mine.py").write_text(source)
    with pytest.raises(VATPError) as error:
        load_dialect(path)
    assert str(error.value).startswith(f"{path}{complaint}")
    assert "\n" not in str(error.value)


def test_both_commands_show_that_line(tmp_path):
    (tmp_path / "bad.py").write_text("\noops")
    line = "vatp: bad.py, line 2: NameError: name 'oops' is not defined\n"
    done = vatp("--load=bad.py", "dialects", cwd=tmp_path)
    assert (done.returncode, done.err) == (2, line)
    assert run("twistd", "-n", "vatp", "--load=bad.py", cwd=tmp_path).err == line


ODD = """
from header_dialect import HeaderDialect
dialect = HeaderDialect()
dialect.name = "odd"
codec = dialect.server_codec()
codec.encode = lambda message: {}[message]
dialect.server_codec = lambda: codec
"""


def test_an_odd_dialect_is_named_by_the_laws_and_costs_the_list_nothing_else(tmp_path):
    (tmp_path / "odd.py").write_text(ODD)
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(ROOT / "examples" / "header")}}
    listed = vatp("--load=odd.py", "dialects", **options)
    assert ("colon: " in listed.out, "odd cannot be described: KeyError" in listed.err) == (
        True,
        True,
    )
    held = vatp("--load=odd.py", "dialects", "--laws=odd", **options)
    assert (held.returncode, held.out[:30]) == (1, "odd breaks a law. vocabulary: ")


def test_udp_to_a_fixed_port_goes_to_the_connections_own_address(tmp_path, serve):
    (port,) = free_ports()
    (tmp_path / "mine.py").write_text(STARTER.replace("watch_on_login=True)", f"udp_port={port})"))
    server = serve("--load=mine.py", "--port=0", "--interval=0.2")
    assert (
        "battery 100 %"
        in vatp("--load=mine.py", "watch", server.url("starter", ""), "--count=1", cwd=tmp_path).out
    )
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", port))
        udp.settimeout(30)
        first, second = server.open("starter"), server.open("starter")
        assert (first.ask("LOGIN admin 1234"), second.ask("WATCH")) == ("OK", "OK")
        for heading in (b"EAST", b"SOUTH"):
            assert first.ask("DO TURN_RIGHT") == "OK"  # and no reading in the stream
            while heading not in udp.recv(100):
                pass
        first.close()
        assert udp.recv(100).startswith(b"DATA 0.0 100 ")


@pytest.mark.skipif(
    sys.platform != "linux", reason="only there do accepted sockets inherit options"
)
def test_an_accepted_socket_has_the_options_of_its_tuned_listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        tune_listener(listener)
        with socket.create_connection(listener.getsockname()), listener.accept()[0] as accepted:
            lowat = getattr(socket, "TCP_NOTSENT_LOWAT", 25)
            options = [socket.TCP_NODELAY, socket.TCP_KEEPIDLE, socket.TCP_USER_TIMEOUT, lowat]
            values = [accepted.getsockopt(socket.IPPROTO_TCP, each) for each in options]
            assert values == [1, 60, 120_000, 16 * 1024]
            assert accepted.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
