import os

import pytest

from header_dialect import REPLIES, REQUESTS, HeaderCodec, HeaderDialect
from helpers.processes import DIALECTS
from helpers.world import ADMIN_LOGIN, World, command, new_clock
from twisted_vatp import Action, ProtocolError
from twisted_vatp._server import audit_log
from twisted_vatp._server.audit_log import AuditLog, LogFile

UNKNOWN = (
    "unknown type of message (the known ones are CMD, AUTH); "
    "at character 1 expected 'AUTH|{role}', in the row 'AUTH|{role}:{user}:{password}'"
)


def test_a_whole_conversation():
    world = World()
    wire = world.open("rfc")
    world.clock.advance(1)
    wire.say("AUTH|ADMIN:admin1:adminpass", "CMD|SPEED UP", "what")
    wire.hang_up()
    where = "[2025-10-04 10:30:01] [127.0.0.1:45678]"
    assert world.audit == [
        "[2025-10-04 10:30:00] [127.0.0.1:45678] [UNKNOWN] [CONN] New connection established",
        f"{where} [UNKNOWN] [REQ] AUTH|ADMIN:admin1:***",
        f"{where} [admin1] [AUTH] Authentication successful",
        f"{where} [admin1] [RESP] OK:Authenticated as ADMIN",
        f"{where} [admin1] [REQ] CMD|SPEED UP",
        f"{where} [admin1] [RESP] OK:Speed increased to 10.0 km/h",
        f"{where} [admin1] [REQ] (unreadable line, 4 bytes: {UNKNOWN})",
        f"{where} [admin1] [RESP] ERROR:Invalid command format",
        f"{where} [admin1] [DISC] Client disconnected",
    ]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_request_is_logged_before_its_reply_is_sent(dialect):
    world = World()
    wire = world.admin(dialect)
    logged_by_then = []
    wire.transport.write = lambda data: logged_by_then.extend(world.audit)
    wire.say(command(dialect, Action.TURN_LEFT))
    assert any("[admin1] [REQ]" in line and "TURN" in line for line in logged_by_then)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_no_secret_is_logged_whatever_line_it_is_in(dialect, logged):
    world = World()
    token = world.open("token").say(ADMIN_LOGIN["token"])[1].split()[1]
    second = world.open("subscribe").say(ADMIN_LOGIN["subscribe"])[0].split("=")[1]
    lines = [
        *ADMIN_LOGIN.values(),
        *(f"LOGIN ADMINTOKEN {token}", f"AUTH token={token}", token, "adminpass"),
        *("AUTH adminpass admin1", "AUTH|ADMIN:adminpass:admin1", "AUTH adminpass"),
        *("ATUH admin1 adminpass", "PING:adminpass", f"CMD SPEED UP token={token}"),
        *("HELLO ana\rAUTH admin1 adminpass", "LOGIN OBSERVER admin1 adminpass"),
        "AUTH admin1 adminpass" + " " * 3000,
    ]
    for line in lines:
        world.open(dialect).say(line)
        world.admin(dialect).say(line, "USERS")
        world.clock.advance(60)
    everything = "\n".join(world.audit + logged)
    assert [secret for secret in ("adminpass", token, second) if secret in everything] == []


@pytest.mark.parametrize(
    ("name", "shown"),
    [("admin1", "~admin1"), ("x][admin1][REQ]", "~x__admin1__REQ_"), ("\x1b[2J\u202e", "~__2J_")],
)
def test_a_self_chosen_name_cannot_pass_for_an_account(name, shown):
    world = World()
    world.open("proto").say(f"HELLO {name}", "CMD SPEED_UP")
    assert world.audit[-2].endswith(f":45678] [{shown}] [REQ] CMD SPEED_UP")
    assert all(line.isprintable() and "[admin1]" not in line for line in world.audit)


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (b"CMD|FLY\n", "7 bytes: unknown action)"),
        (
            b"AUTH|admin1:x\n",
            "13 bytes: at character 6 expected {role}: one of ADMIN, OBSERVER, "
            "in the row 'AUTH|{role}:{user}:{password}')",
        ),
        (b"AUTH admin1 x\n", "{password}'; it looks like the dialect proto or subscribe)"),
        (b"\x16\x03\x01\n", "; it looks like the start of TLS)"),
        (b"x" * 3000, "(unreadable line: a message is over 2048 bytes long)"),
    ],
)
def test_it_says_why_a_line_was_refused(data, why):
    world = World()
    world.admin("rfc").send(data)
    assert next(line for line in world.audit if "unreadable" in line).endswith(why)


def test_a_plugins_complaint_cannot_quote_the_line():
    class Tactless(HeaderCodec):
        def decode(self, line):
            raise ProtocolError(f"cannot read {line!r}")

    world, dialect = World(), HeaderDialect()
    dialect.server_codec = lambda: Tactless(REQUESTS, REPLIES)
    world.open(dialect).send(b"Password: open sesame\r\n")
    assert world.audit[1].endswith("21 bytes: cannot read b'***: *** ***')")


@pytest.mark.parametrize("end", ["wait", "hang_up", "end_sending"])
def test_it_says_once_when_bytes_are_left_with_no_line_end(end):
    world = World()
    wire = world.admin("rfc")
    wire.send(b"CMD|TURN LEFT\nCMD|SPEED UP")
    assert "no line end" not in "".join(world.audit)
    if end == "wait":
        world.clock.advance(2)
        assert "no line end" in world.audit[-1]
    wire.end_sending() if end == "end_sending" else wire.hang_up()
    assert [line.split("] ")[-1] for line in world.audit if "no line end" in line] == [
        "(12 bytes with no line end; with one, it would be a request)"
    ]


def test_bad_lines_are_summed_up_and_commands_never_are():
    world = World()
    wire = world.admin("colon")
    wire.say(*["junk", "CMD:TURN_LEFT"] * 1000)
    wire.hang_up()
    assert sum("unreadable" in line for line in world.audit) == 99
    assert sum(line.endswith("[REQ] CMD:TURN_LEFT") for line in world.audit) == 1000
    assert sum(line.endswith("[RESP] CMD:OK:command_executed") for line in world.audit) == 1000
    assert world.audit[-2].endswith("(901 more requests were left out)")


def test_reconnecting_does_not_get_round_the_limit(monkeypatch):
    monkeypatch.setattr(audit_log, "BURST", 50)
    world = World()
    for _ in range(200):
        world.open("rfc").say("junk")
    assert len(world.audit) == 50
    world.clock.advance(1)
    world.admin("rfc").say("CMD|SPEED UP")
    assert "950 lines from all clients were left out" in world.audit[50]
    assert world.audit[-2].endswith("[admin1] [REQ] CMD|SPEED UP")


def test_without_a_file_it_goes_to_twisteds_log_as_plain_text(logged):
    log = AuditLog(new_clock())
    log.record("{log_logger!r}", essential=False)
    log.flush()
    assert logged == ["[2025-10-04 10:30:00] {log_logger!r}"]


def test_a_full_disk_is_reported_once_and_leaves_no_joined_lines(tmp_path, monkeypatch, logged):
    file = LogFile(path := tmp_path / "audit.log")
    real_write, room = os.write, [7]

    def write(descriptor, data):
        if not room:
            raise OSError(28, "No space left on device")
        return real_write(descriptor, data[: room.pop()])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", write)
        for text in ("one\ntwo two\n", "three\n", "four\n"):
            file.write(text)
    file.write("five\n")
    assert path.read_text() == "one\ntwo\nfive\n"
    assert logged == [
        f"Writing to {path} is failing: No space left on device",
        f"Writing to {path} works again",
    ]
