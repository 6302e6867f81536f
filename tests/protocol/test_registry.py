"""Dialects from outside, found on PYTHONPATH."""

import shutil

import pytest

from helpers.processes import DIALECTS, ROOT, Server, vatp

IMPOSTOR = "from header_dialect import HeaderDialect\nd = HeaderDialect()\n"


@pytest.fixture
def outside(tmp_path):
    ignore = shutil.ignore_patterns("dropin.cache")
    return shutil.copytree(
        ROOT / "examples" / "header",
        tmp_path / "outside",
        ignore=ignore,
        copy_function=shutil.copyfile,
    )


def test_the_example_works_in_the_server_the_client_and_every_command(outside, serve):
    env = {"PYTHONPATH": str(outside)}
    server = serve("--listen=header=tcp:0:interface=127.0.0.1", "--interval=0.2", env=env)
    url = server.url("header")
    client = server.open("header")
    client.socket.sendall(b"WATCH\r\n\r\n")
    assert [client.line() for _ in range(3)] == ["WATCHING\r", "Role: observer\r", "\r"]
    assert vatp("send", url, "speed-up", env=env).out == "speed-up: ok, 10 km/h, heading 0°\n"
    assert "speed 10.0 km/h" in vatp("watch", url, "--count=1", env=env).out
    block = vatp("decode", "--dialect=rfc", "--to=header", input=b"TELEM|1:2:3:EAST\n", env=env)
    again = vatp("decode", "--dialect=header", "--to=rfc", input=block.stdout, env=env)
    assert again.out == "TELEM|1.0:2:3.0:EAST\n"
    only = [f"--only={each}" for each in ("speed-up", "turn-left", "wrong-password")]
    assert "3 pass, 0 fail" in vatp("check", url, "--interval=0.2", *only, env=env).out
    assert vatp("fuzz", url, "--seconds=1", "--seed=1", env=env).returncode == 0
    assert "adminpass" not in server.output


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("import no_such_module", "a_plugin.py: ModuleNotFoundError"),
        ("def (", "SyntaxError"),
        (
            IMPOSTOR + "d.name = 'rfc'",
            "a_plugin.d: the name 'rfc' is taken by twisted.plugins.vatp",
        ),
        (IMPOSTOR + "d.name = 'Two Words'", "cannot be a dialect's name"),
        (IMPOSTOR + "d.name = 'odd'; d.server_codec = object", "decode"),
    ],
)
def test_a_bad_plugin_is_reported_and_takes_no_other_down(outside, source, complaint):
    (outside / "twisted" / "plugins" / "a_plugin.py").write_text(source)
    for _ in ("without the plugin cache", "with it"):
        done = vatp("dialects", env={"PYTHONPATH": str(outside)})
        names = [line.split(":")[0] for line in done.out.splitlines() if line[0] != " "]
        assert (names, done.returncode) == ([*DIALECTS, "header"], 0)
        assert "rfc: Pipe-delimited" in done.out
        (line,) = done.err.splitlines()
        assert complaint in line


def test_the_server_starts_beside_a_broken_plugin(outside, tmp_path):
    (outside / "twisted" / "plugins" / "a_plugin.py").write_text("import no_such_module")
    server = Server(tmp_path, [], env={"PYTHONPATH": str(outside)})
    server.start()
    with server:
        assert "no_such_module" in server.output
        assert server.admin().line().startswith("TELEM|")
