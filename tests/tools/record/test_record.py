"""`vatp record`, its file, and the verdict on a recording."""

import json
import re
import signal
import socket
import stat
from contextlib import ExitStack, contextmanager
from math import inf

import pytest
from attrs import evolve
from twisted.internet.protocol import Factory, Protocol

from helpers.histories import history
from helpers.processes import PATIENCE, ROOT, Process, free_ports, posix, vatp
from helpers.tabled import client_of, small
from helpers.world import World
from twisted_vatp import Action, get_dialect
from twisted_vatp._protocol.errors import BadFile
from twisted_vatp._tools.history.events import Closed, Opened, Packet, Roughened
from twisted_vatp._tools.history.file import HistoryReader, HistoryWriter
from twisted_vatp._tools.record.display import Display
from twisted_vatp._tools.record.proxy import Proxy
from twisted_vatp._tools.record.verdict import Interpreter
from twisted_vatp.testing._memory import MemoryEndpoint, wait

STORED = ROOT / "tests" / "stored" / "1" / "recording.jsonl"
LOGIN = "1> IN ana s3cret\n1< OK\n"


def findings(script):
    interpreter = Interpreter(small())
    list(interpreter.read(history(script)))
    verdicts = interpreter.verdicts()
    assert "s3cret" not in repr(verdicts)
    return [f"{each.side}: {found.why}" for each in verdicts for found in each.findings]


@pytest.mark.parametrize(
    ("script", "finding"),
    [
        ("1> DO SPEED_UP\n1< OK\n1< NOW 1.0 90\n1 closes", None),
        ("1> DO SPEED_UP\n1 closes", None),
        ("1> DO SPEED_UP~\nwait 5\n1 closes", "client: the client sends a message without its end"),
        ("1> DO SPEED_UP¶\0~\n1< OK", "client: the client sends 1 stray byte"),
        ("1> FLY\n1< NO way", "client: a message cannot be read"),
        ("2> INN ana s3cret\n2< NO way", "client: a message cannot be read"),
        ("1> DO SPEED_UP\n1< FINE", "server: a message cannot be read"),
        ("1> DO SPEED_UP\n1< OK¶\0ab~", "server: the server sends 3 stray bytes"),
        ("1> DO SPEED_UP\nwait 3\n1> DO TURN_LEFT\n1< OK", "server: speed-up gets no reply"),
        ("1> DO SPEED_UP\n1 is closed", "server: speed-up gets no reply, and the server closes"),
        ("1> DO SPEED_UP\n1 closes\n1 is closed", "server: speed-up gets no reply, and the server"),
        ("1> IN|bo|s3cret2\n1< NO way", "client: a message cannot be read"),
        ("2> DO SPEED_UP\n2< OK", "server: a client with no login can drive"),
    ],
)
def test_the_verdict_on_each_side(script, finding):
    assert [each[: len(finding or "")] for each in findings(LOGIN + script)] == [finding] * bool(
        finding
    )


def shown(events, dialect=None):
    display = Display(dialect)
    lines = [line for each in events for line in display.add(each)]
    return [" ".join(each.split()) for each in [*lines, *display.advance(inf)]]


def test_bytes_are_shown_as_text_on_one_line():
    event = Packet(1.5, 2, "server", "é\\n\r\n\0\x1b".encode() + b"\xff")
    assert shown([event]) == [r"1.500 2 < 'é\\n\r\n\x00\x1b\xff'"]


def test_a_dialect_gives_the_meaning_and_masks_the_password():
    assert shown(history(LOGIN), small())[1:] == [
        r"0.010 1 > 'IN ana ***\n'",
        "Login (user 'ana', password ***)",
        r"0.020 1 < 'OK\n'",
        "Done",
    ]


@pytest.mark.parametrize(
    "script",
    [
        "1> IN ana s3cret~\n1> ¶~",
        "1> IN ana s3~\n1> cret",
        "1> INN ana s3cret\n1< NO s3cret?",
        "1> IN ana ~\n" + "".join(f"1> {key}~\nwait 3\n1< NOW 1.0 90\n" for key in "s3cret¶"),
        "1> IN ana s3cre~\n1 closes",
    ],
)
def test_a_password_in_pieces_or_in_a_bad_line_is_masked_too(script):
    assert re.findall("s3|cret|'[s3cret]'", "".join(shown(history(script), small()))) == []


def test_a_keyword_is_shown_though_the_password_is_spelled_so():
    lines = shown(history("1> IN ana OK\n1< OK"), small())
    assert (lines[1][-15:], lines[3][-6:]) == (r"'IN ana ***\n'".rjust(15), r"'OK\n'")


def test_a_request_with_no_end_is_announced_and_shown_once_it_is_answered():
    lines = shown(history(LOGIN + "1> DO SPEED_UP~\n1< OK\nwait 2\n1< NOW 1.0 90"), small())
    assert lines[5].endswith("a message has begun, and has no end yet")
    assert lines[9].endswith("it lacks its end")


def test_telnets_negotiation_is_passed_over():
    opened, *events = history(LOGIN)
    options = evolve(events[0], time=opened.time, data=b"\xff\xfd\x03\xff\xfb\x18")
    assert shown([opened, options, *events], small()) == shown([opened, *events], small())


def test_rough_keeps_the_bytes_and_says_what_it_did_before_a_close():
    world, events, dialect = World(interval=0.5), [], get_dialect("rfc")
    server = MemoryEndpoint(world.clock, world.factory(dialect))
    client = client_of(world, dialect, factory=Proxy(world.clock, server, "host", events.append, 1))
    world.clock.pump([0.01] * 1000)
    assert [wait(world.clock, client.send(Action.SPEED_UP)).speed for _ in range(3)] == [10, 20, 30]
    wait(world.clock, client.close())
    lines = shown(events)
    assert any("--rough joined two messages" in each for each in lines)
    after_the_close = lines[next(at for at, e in enumerate(lines) if "client closes" in e) + 1]
    assert after_the_close.startswith("--rough had cut a message into")


def test_a_server_that_cannot_be_reached_is_named_and_the_client_closed():
    world, events = World(), []
    proxy = Proxy(world.clock, MemoryEndpoint(world.clock, None), "host:1", events.append)
    client = wait(
        world.clock, MemoryEndpoint(world.clock, proxy).connect(Factory.forProtocol(Protocol))
    )
    world.clock.advance(0)
    assert ("cannot reach host:1" in shown(events)[-1], client.transport.disconnecting) == (
        True,
        True,
    )


def read(data):
    reader = HistoryReader("file", [data])
    return list(reader), reader.is_cut_short


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_byte_comes_back_from_the_file_however_it_is_saved(tmp_path, encoding):
    events = [Packet(0.5, 1, "client", bytes(range(256))), Roughened(1, 1, "cut")]
    writer = HistoryWriter(path := tmp_path / "file", None)
    for event in events:
        writer.add(event)
    text = path.read_text().replace("\n", "\r\n\r\n")
    writer.close()
    assert read(text.encode(encoding)) == (events, False)
    assert read(text[:-20].encode(encoding)) == (events[:1], True)


@pytest.mark.parametrize(
    "line",
    [
        "{",
        "[]",
        '{"time": NaN, "connection": 1, "kind": "open"}',
        '{"time": 1, "connection": 1, "kind": "usage?"}',
        '{"time": 1, "connection": 1, "kind": "exit"}',
        '{"time": 1, "connection": 1, "kind": "client", "data": "€"}',
    ],
)
def test_a_bad_line_is_named(line):
    with pytest.raises(BadFile, match="file, line 2: "):
        read(STORED.read_bytes().partition(b"\n")[0] + f"\n{line}\n".encode())


def test_a_later_version_is_named():
    with pytest.raises(BadFile, match="has format version 2, not 1"):
        read(b'{"format": "vatp-recording", "version": 2}\n')


def test_a_recording_of_format_1_still_decodes():
    done = vatp("decode", STORED)
    records = [json.loads(each) for each in done.out.splitlines()]
    assert (done.returncode, "adminpass" in done.out + done.err, len(records)) == (0, False, 15)
    assert {key: records[0][key] for key in ("connection", "from", "type")} == {
        "connection": 1,
        "from": "client",
        "type": "Login",
    }
    assert "The client: the table reads 7 of 7 messages; 0 finding(s)" in done.err


@contextmanager
def recorded(folder):
    """The recorder, a client's socket, and the server's."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        command = ["vatp", "record", f"127.0.0.1:{listener.getsockname()[1]}", "--port=0"]
        recorder = stack.enter_context(Process([*command, "--save=file"], cwd=folder))
        recorder.wait_for("Ctrl-C")
        port = int(re.search(r"client at \S+:(\d+)", recorder.output)[1])
        client = stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))
        listener.settimeout(PATIENCE)
        server = stack.enter_context(listener.accept()[0])
        server.settimeout(PATIENCE)
        yield recorder, client, server


@pytest.mark.parametrize("first", ["client", "server"])
def test_a_half_close_is_passed_on_and_a_kill_loses_nothing(tmp_path, first):
    with recorded(tmp_path) as (recorder, client, server):
        one, other = (client, server) if first == "client" else (server, client)
        one.sendall(b"a\0\r\n")
        one.shutdown(socket.SHUT_WR)
        assert (other.recv(9), other.recv(9)) == (b"a\0\r\n", b"")
        other.sendall(b"b")
        other.close()
        assert (one.recv(9), one.recv(9)) == (b"b", b"")
        recorder.wait_for("closes", times=2)
    second = "server" if first == "client" else "client"
    assert [evolve(each, time=0) for each in read((tmp_path / "file").read_bytes())[0]] == [
        Opened(0, 1),
        Packet(0, 1, first, b"a\0\r\n"),
        Closed(0, 1, first),
        Packet(0, 1, second, b"b"),
        Closed(0, 1, second),
    ]
    assert recorder.output.count("passwords") == 1


def test_a_slow_reader_holds_the_sender_back_and_then_gets_all(tmp_path):
    with recorded(tmp_path) as (_, client, server):
        server.settimeout(1)
        sent = 0
        with pytest.raises(TimeoutError):  # noqa: PT012
            while sent < 200_000_000:
                sent += server.send(b"x" * 65536)
        server.close()
        assert sum(map(len, iter(lambda: client.recv(1 << 20), b""))) == sent


@posix
def test_ctrl_c_ends_it_and_only_the_user_can_read_the_file(tmp_path):
    with recorded(tmp_path) as (recorder, _, _):
        assert recorder.stop(signal.SIGINT) == 0
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o600
    assert [type(each) for each in read((tmp_path / "file").read_bytes())[0]] == [Opened]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["localhost", "--port=0"], "expected HOST:PORT"),
        (["rfc+tls://localhost:1", "--port=0"], "TLS cannot be recorded"),
        (["localhost:{port}", "--port={port}"], "give --port another number"),
        (["0.0.0.0:{port}", "--port={port}"], "give --port another number"),
        (["localhost:1", "--port=0", "--save=old"], "old exists"),
        (["localhost:1", "--port=0", "--save=no/such"], "cannot write"),
    ],
)
def test_what_stops_it(tmp_path, arguments, complaint):
    (tmp_path / "old").write_text("mine")
    (port,) = free_ports()
    done = vatp("record", *(each.format(port=port) for each in arguments), cwd=tmp_path)
    assert (done.returncode, complaint in done.err) == (2, True)
    assert (tmp_path / "old").read_text() == "mine"
