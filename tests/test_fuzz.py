import json
import socket
from random import Random

import pytest
from click.testing import CliRunner

from processes import DIALECTS, TOY, free_ports, toy_server, vatp
from twisted_vatp import get_dialect
from twisted_vatp._cli.fuzz import fuzz as command
from twisted_vatp._fuzz.conversation import invent


def fuzz(url, *options, cwd):
    done = vatp("fuzz", url, "--json", "--seed=1", *options, cwd=cwd)
    done.findings = [json.loads(line) for line in done.out.splitlines()]
    return done


@pytest.mark.parametrize("dialect", DIALECTS)
def test_our_server_survives(serve, tmp_path, dialect):
    server = serve("--log=audit.log")
    done = fuzz(server.url(dialect), "--seconds=2", cwd=tmp_path)
    assert (done.returncode, done.findings) == (0, [])
    assert "TURN" in (tmp_path / "audit.log").read_text()
    assert "internal error" not in (tmp_path / "audit.log").read_text()


def test_a_planted_crash_is_found_shrunk_saved_and_replayed(tmp_path):
    (port,) = free_ports()
    url, run = f"rfc://admin1:adminpass@localhost:{port}", f"--run=python {TOY} rfc {port}"
    done = fuzz(url, f"{run} format-string", cwd=tmp_path)
    (crash,) = done.findings
    assert (done.returncode, crash["finding"], crash["login"]) == (1, "crash", True)
    assert crash["packets"] == ["%n\n"]
    assert "adminpass" not in (tmp_path / crash["file"]).read_text()
    replay = f"--replay={crash['file']}"
    assert fuzz(url, replay, f"{run} format-string", cwd=tmp_path).findings[0]["finding"] == "crash"
    assert fuzz(url, replay, run, cwd=tmp_path).returncode == 0
    with pytest.raises(ConnectionRefusedError):  # it stopped the server that it started
        socket.create_connection(("127.0.0.1", port))


@pytest.mark.parametrize(
    ("dialect", "fault", "kind", "culprit"),
    [
        ("proto", "format-string", "crash", "%n"),
        ("proto", "spin", "hang", "%n"),
        ("proto", "freeze", "hang", "%n"),
        ("colon", "babble", "grammar", "\0"),
        ("colon", "open-door", "obeyed-without-login", "CMD:"),
    ],
)
def test_findings_on_a_server_that_it_did_not_start(tmp_path, dialect, fault, kind, culprit):
    with toy_server(dialect, fault) as url:
        seconds = "--seconds=60" if kind in ("crash", "hang") else "--seconds=3"
        done = fuzz(url, seconds, "--timeout=2", cwd=tmp_path)
    (finding,) = (each for each in done.findings if each["finding"] == kind)
    assert culprit in "".join(finding["packets"])
    assert done.returncode == 1


def test_a_crash_is_saved_even_if_the_server_will_not_start_again(tmp_path):
    (port,) = free_ports()
    run = f"--run=mkdir once && python {TOY} proto {port} format-string"
    done = fuzz(f"proto://admin1:adminpass@localhost:{port}", run, cwd=tmp_path)
    assert (done.returncode, "%n" in (tmp_path / "vatp-crash-1.json").read_text()) == (1, True)


def test_a_seed_fixes_the_conversations():
    def conversations(seed):
        random = Random(seed)
        return [invent(get_dialect("colon"), random, can_log_in=True) for _ in range(50)]

    assert conversations(1) == conversations(1) != conversations(2)


@pytest.mark.parametrize(
    ("options", "content", "status", "complaint"),
    [
        ([], None, 3, "cannot reach"),
        (["--run=echo no such luck; exit 7"], None, 3, "status 7; its last output: no such luck"),
        (["--replay=saved"], "{", 2, "cannot read saved"),
        (["--replay=saved"], '{"dialect": "colon"}', 2, "in 'colon', and the URL says rfc"),
        (["--replay=saved"], '{"login": false, "packets": [1]}', 2, "Latin-1 strings"),
        (["--replay=saved"], '{"login": true, "packets": []}', 2, "needs credentials"),
    ],
)
def test_what_stops_it(tmp_path, options, content, status, complaint):
    (tmp_path / "saved").write_text(content or "")
    done = fuzz(f"rfc://127.0.0.1:{free_ports()[0]}", *options, cwd=tmp_path)
    assert done.returncode == status
    assert complaint in done.err


def test_it_refuses_a_host_that_is_not_loopback(monkeypatch):
    monkeypatch.setattr("twisted_vatp._cli.common.run", lambda main: pytest.fail("it went on"))
    result = CliRunner().invoke(command, ["rfc://vehicle.invalid"])
    assert (result.exit_code, "--remote" in result.output) == (2, True)
