import json
import socket
from random import Random

import pytest
from click.testing import CliRunner

from helpers.checked import ToyHost, fuzz_toy, replay_on_toy
from helpers.processes import DIALECTS, ROOT, TOY, free_ports, posix, run, toy_server, vatp
from twisted_vatp import get_dialect
from twisted_vatp._cli.fuzz import fuzz as command
from twisted_vatp._tools.fuzz.conversation import Conversation
from twisted_vatp._tools.fuzz.invention import invent
from twisted_vatp._tools.history.events import ProcessExit
from twisted_vatp._tools.probe.process import exit_of
from twisted_vatp._tools.probe.server import ServerUnderTest
from twisted_vatp.testing._memory import wait

NOTHING = {"login": False, "packets": []}


def fuzz(url, *options, cwd):
    done = vatp("fuzz", url, "--json", "--seed=1", *options, cwd=cwd)
    done.findings = [json.loads(line) for line in done.out.splitlines()]
    return done


@pytest.mark.parametrize("dialect", DIALECTS)
def test_our_server_survives(serve, tmp_path, dialect):
    server = serve("--log=audit.log")
    done = fuzz(server.url(dialect), "--seconds=1.5", cwd=tmp_path)
    assert (done.returncode, done.findings) == (0, [])
    assert "TURN" in (tmp_path / "audit.log").read_text()
    assert "internal error" not in (tmp_path / "audit.log").read_text()


@posix
def test_a_real_crash_is_found_shrunk_saved_and_replayed(tmp_path):
    (port,) = free_ports()
    url, run = f"rfc://admin1:adminpass@localhost:{port}", f"--run=python {TOY} rfc {port}"
    faulty = f"{run} sigpipe small-buffer first-only"
    done = fuzz(url, faulty, "--seconds=3", cwd=tmp_path)
    (crash,) = done.findings
    assert (done.returncode, crash["why"], crash["login"]) == (
        1,
        "the server died after a client left: killed by SIGPIPE",
        True,
    )
    assert (crash["leaves"], crash["repeats"], 1023 < len(*crash["packets"]) <= 5001) == (
        True,
        True,
        True,
    )
    assert "adminpass" not in (tmp_path / crash["file"]).read_text()
    replay = f"--replay={crash['file']}"
    assert fuzz(url, replay, faulty, cwd=tmp_path).findings[0]["finding"] == "crash"
    assert fuzz(url, replay, run, cwd=tmp_path).returncode == 0
    with pytest.raises(ConnectionRefusedError):  # it stopped the server that it started
        socket.create_connection(("127.0.0.1", port))


def test_a_replay_file_of_format_1_still_plays(tmp_path):
    replay = f"--replay={ROOT / 'tests' / 'stored' / '1' / 'replay.json'}"
    with toy_server("rfc", "format-string") as url:
        (crash,) = fuzz(url, replay, cwd=tmp_path).findings
    assert (crash["finding"], crash["packets"]) == ("crash", ["CMD|SPEED UP\n", "\xff%n\n"])


def test_a_list_with_no_end_and_then_a_close(tmp_path):
    (tmp_path / "saved").write_text('{"login": true, "packets": ["USERS\\n", "USERS\\n"]}')
    with toy_server("proto", "list-and-close") as url:
        assert fuzz(url, "--replay=saved", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("dialect", "fault", "kind", "culprit"),
    [
        ("proto", "format-string", "crash", b"%n"),
        ("proto", "freeze", "hang", b"%n"),
        ("colon", "babble", "grammar", b"\0"),
        ("colon", "open-door", "obeyed-without-login", b"CMD:"),
        ("subscribe", "empty-token", "obeyed-without-login", b"AUTH token=\n"),
        ("token", "empty-token", "obeyed-without-login", b"LOGIN ADMINTOKEN \n"),
        ("rfc", "sigpipe small-buffer first-only", "crash", b"A" * 1024),
    ],
)
@pytest.mark.parametrize("run", [False, True], ids=["running", "run"])
def test_each_fault_is_found_once(dialect, fault, kind, culprit, run):
    (finding,) = (each for each in fuzz_toy(dialect, fault, run=run) if each.kind == kind)
    assert culprit in b"".join(finding.conversation.packets)
    assert finding.repeats is (None if finding.finding.breakdown and not run else True)


def test_with_run_it_goes_on_and_reports_each_distinct_crash():
    findings = fuzz_toy("colon", "format-string overflow brace", run=True, seconds=30)
    crashes = {
        (each.finding.breakdown.exit.signal, b"".join(each.conversation.packets)[:3])
        for each in findings
    }
    assert (len(findings), crashes) == (
        3,
        {("SIGABRT", b"%n\n"), ("SIGSEGV", b"{0}"), ("SIGSEGV", b"AAA")},
    )


def test_a_finding_that_needs_many_connections_is_saved_with_them_and_replays(tmp_path):
    (finding,) = fuzz_toy("colon", "lifetime", run=True)
    assert (finding.kind, finding.repeats, finding.conversation.packets) == (
        "accepts-and-closes",
        True,
        (),
    )
    finding.conversation.save(tmp_path / "saved", "colon")
    assert len(json.loads((tmp_path / "saved").read_text())["earlier"]) == 1
    for path in tmp_path / "saved", ROOT / "tests" / "stored" / "2" / "replay.json":
        saved = Conversation.load(path, "colon")
        assert [each.kind for each in replay_on_toy("colon", "lifetime", saved)] == [
            "accepts-and-closes"
        ]
        assert replay_on_toy("colon", "", saved) == []


@pytest.mark.parametrize(
    ("fault", "when"),
    [("stillborn", "at its first connection"), ("dies-at-login", "after a login")],
)
def test_a_crash_at_the_start_is_not_called_wrong_credentials(fault, when):
    assert [each.why for each in fuzz_toy("colon", fault, run=True)] == [
        f"the server died {when}: killed by SIGSEGV"
    ]


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (-11, "killed by SIGSEGV"),
        pytest.param(141, "killed by SIGPIPE", marks=posix),
        (3, "it exited with status 3"),
        (0xC0000005, "killed by an access violation"),
    ],
)
def test_how_a_process_ended(status, words):
    assert exit_of(status).how == words


def test_a_crash_is_saved_even_if_the_server_will_not_start_again(tmp_path):
    (port,) = free_ports()
    start = f"--run=mkdir once && python {TOY} colon {port} overflow"
    # It would wait a minute for the port, which is not what keeps this server from starting.
    impatient = "import twisted_vatp._tools.probe.server as s; s._LINGER_TIMEOUT = 0"
    code = f"{impatient}; from twisted_vatp._cli import main; main()"
    url = f"colon://admin1:adminpass@localhost:{port}"
    done = run("python", "-c", code, "fuzz", url, "--seed=1", start, cwd=tmp_path)
    assert (done.returncode, "AAAA" in (tmp_path / "vatp-crash-1.json").read_text()) == (1, True)
    assert (done.out.count("crash:"), "did not come up" in done.err) == (1, True)


def test_the_server_that_it_started_is_gone_afterwards(tmp_path):
    (port,) = free_ports()
    url, run = f"rfc://admin1:adminpass@127.0.0.1:{port}", f"--run=python {TOY} rfc {port}"
    assert fuzz(url, run, "--seconds=0.5", cwd=tmp_path).returncode == 0
    assert vatp("users", url).returncode == 3


def test_a_start_waits_for_a_port_that_lingers(monkeypatch):
    host = ToyHost("rfc", "", run=True)
    free_at, start, said = host.clock.seconds() + 60, host.start, []
    monkeypatch.setattr(
        ServerUnderTest, "_port_lingers", lambda self: host.clock.seconds() < free_at
    )

    def start_if_free():
        start()
        if host.clock.seconds() < free_at:
            host.end(ProcessExit("it exited with status 1"))

    host.start, host.server.progress = start_if_free, said.append
    wait(host.clock, host.server.start())
    assert (host.starts, len(said), "SO_REUSEADDR" in said[0]) == (2, 1, True)


def test_a_seed_fixes_the_conversations():
    def conversations(seed):
        random = Random(seed)
        return [invent(get_dialect("colon"), random, can_log_in=True) for _ in range(50)]

    assert conversations(1) == conversations(1) != conversations(2)


@pytest.mark.parametrize(
    ("options", "content", "status", "complaint"),
    [
        ([], None, 3, "cannot reach"),
        (["--run=echo no such luck&& exit 7"], None, 3, "status 7; its last output: no such luck"),
        (["--replay=saved"], "{", 2, "cannot read saved"),
        (["--replay=saved"], '{"dialect": "colon"}', 2, "in 'colon', and the URL says rfc"),
        (["--replay=saved"], '{"login": false, "packets": [1]}', 2, "Latin-1 strings"),
        (["--replay=saved"], '{"login": true, "packets": []}', 2, "needs credentials"),
        (["--replay=saved"], '{"login": false, "packets": [], "earlier": 1}', 2, "must be a list"),
        (["--replay=saved"], '{"login": false, "packets": [], "earlier": [1]}', 2, "Latin-1"),
        (
            ["--replay=saved"],
            json.dumps(NOTHING | {"earlier": [NOTHING | {"times": 0}]}),
            2,
            "times",
        ),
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
