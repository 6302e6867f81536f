"""`vatp decode` on captures as people have them."""

import json
import tracemalloc

import pytest

from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from helpers.captures import decode
from helpers.processes import DIALECTS, vatp
from helpers.tabled import small
from helpers.world import World, command
from no_terminator import dialect as no_terminator
from twisted_vatp import Action, Login, Refusal, Telemetry, get_dialect
from twisted_vatp.tables import Row

DATA = "DATA speed=50.0 battery=98.6 temp=34.8 heading=103.0 ts=1759296717586"
SKIPPING = "skipping the prefix of each line of the log"


@pytest.mark.parametrize(
    "line",
    [
        f"[TX 1759296717586 127.0.0.1:55934 TX] {DATA}",
        f"[2026-01-02 03:04:05] {DATA}",
        f"[Fri Jan  2 03:04:05 2026] [[::1]:4000] [BYE] [RESPONSE] {DATA}",
        f"2026-01-02 03:04:05,678 - client - INFO - Received: {DATA}",
        f"2026-01-02T03:04:05Z ERROR {DATA}",
        f"INFO:root:{DATA}",
        f"Jan  2 03:04:05 host server[12]: to 10.0.0.1:4000 -> {DATA}",
        f"03:04:05.678 | DEBUG | got b'{DATA}\\r\\n'",
        f"< {DATA}",
        f"S: {DATA}",
        f"car-1  | 2026-01-02T03:04:05Z {DATA}",
        f"Recibido: {DATA}",
        f"Se recibió {DATA}",
        f"b'{DATA}\\n'",
        f"got '{DATA}'",
        f'{{"stream": "stdout", "log": "Recibido: {DATA}\\n"}}',
    ],
)
def test_a_loggers_prefix_is_skipped_and_that_is_said_once(line):
    assert decode("proto", f"{line}\n" * 3) == ("s:Telemetry s:Telemetry s:Telemetry", [SKIPPING])
    assert decode.messages[0] == get_dialect("proto").client_codec().decode(DATA.encode())


def test_colours_puttys_header_and_no_break_spaces():
    header = "=~=~=~=~=~=~=~=~=~=~=~= PuTTY log 2026.01.02 03:04:05 =~=~=~=~=~=~=~=~=~=~=~=\r\n"
    found, told = decode("proto", header + f"\x1b[1;32m{DATA}\x1b[0m\r\n" * 2 + "OK\xa0bye\n")
    assert (found, len(told), decode.failed) == ("s:Telemetry s:Telemetry s:Goodbye", 3, False)


def test_a_log_has_remarks_bad_messages_and_several_connections():
    log = """\
[INFO 1759296712408 127.0.0.1:1 ACCEPT] connected
[TX 1759296712408 127.0.0.1:1 TX] WELCOME a PROTO 1.0
[TX 1759296712408 127.0.0.1:2 TX] ROLE ADMIN
[TX 1759296712408 127.0.0.1:1 TX] ROLE VIEWER
[TX 1759296712408 127.0.0.1:2 TX] OK auth
[RX 1759296712408 127.0.0.1:2 RX] cmd speed_up
[RX 1759296712408 127.0.0.1:2 RX] what
[TX 1759296712408 127.0.0.1:2 TX] DATA speed=fast battery=1
2026-01-02 03:04:05 ERROR recv failed
[2026-01-02 03:04:05] 3 users
"""
    assert decode("proto", log, "client server") == (
        "s:Welcome s:LoggedIn c:Command",
        [
            SKIPPING,
            "line 1: a line of the log that holds no message",
            "line 8: 'DATA speed=fast battery=1': bad speed: expected a number, in the row "
            "'DATA speed={speed} battery={battery} temp={temperature} heading={heading:d} "
            "ts={timestamp}'",
            "3 more lines like line 1: 7, 9, 10",
        ],
    )


@pytest.mark.parametrize("dialect", DIALECTS)
def test_our_own_audit_log(dialect):
    world = World()
    world.admin(dialect).say(command(dialect, Action.SPEED_UP))
    found, _ = decode(dialect, "\n".join([*world.audit, ""]), "client server")
    assert (found, decode.failed) == ("c:Login s:LoggedIn c:Command s:Accepted", False)


def test_repeated_errors_are_summed_up():
    assert decode("rfc", "".join(f"TELEM|x{n}:1:1:EAST\n" for n in range(547)))[1] == [
        "line 1: 'TELEM|x0:1:1:EAST': bad speed: expected a number, "
        "in the row 'TELEM|{speed}:{battery}:{temperature}:{heading}'",
        "546 more lines like line 1: 2, 3, 4, 5, 6, …",
    ]


@pytest.mark.parametrize(
    ("dialect", "data", "found"),
    [
        (
            "colon",
            "AUTH:ADMIN:x\nAUTH:OK:ADMIN\nDISCONNECT:\nDISCONNECT:server_shutdown\n",
            "c:Login s:LoggedIn c:Quit s:Goodbye",
        ),
        ("proto", "USERS\nUSERS count=0\nBYE\nOK users\n", "c:ListUsers c:Quit s:UserList"),
        (bare_ok, "FOLLOW\r\n+OK\r\n", "c:Subscribe s:Done"),
        (blocks, "OPEN\r\n\r\nCAR/1 YES 4\r\n\r\nFineCLOSE\r\n\r\n", "c:Step s:Done c:Quit"),
        (no_terminator, "IN;1;a;b\nWELCOME;ADMIN;abcMOVED;STOP\n", "c:Login s:LoggedIn s:Accepted"),
    ],
)
def test_both_sides(dialect, data, found):
    assert decode(dialect, data, "client server") == (found, [])


def test_a_stream_that_tshark_followed():
    rule = "=" * 67
    text = f"\n{rule}\nFollow: tcp,ascii\nFilter: tcp.stream eq 0\n"
    text += "Node 0: 127.0.0.1:1\nNode 1: 127.0.0.1:2\n"
    text += f"\t{len(DATA) - 1}\n{DATA[:-1]}\n7\nUSERS\r\n\n\t9\n6\nOK bye\n\n{rule}\n"
    found, told = decode("proto", text, "client server")
    assert (found, len(told)) == ("c:ListUsers s:Telemetry s:Goodbye", 1)
    assert decode.messages[1].timestamp.microsecond == 586_000


@pytest.mark.parametrize(
    ("dialect", "data", "found", "remark", "failed"),
    [
        (
            "rfc",
            "CMD|SPEED UP\n",
            "",
            "a client sends this; try --from=client or --from=both",
            True,
        ),
        ("rfc", "NEWS|flash\n", "", "rfc passes over this type of message", False),
        ("token", "TELEM|1:1:1:EAST\n", "", "it looks like the dialect rfc", True),
        ("rfc", "AUTH:ADMIN:x\n", "", "it looks like the dialect colon, from a client", True),
        ("proto", DATA[:-8], "", "it is cut short: it has no end, and its time is in 1970", True),
        (
            "proto",
            DATA[:-3] + "\n",
            "s:Telemetry",
            "its time is in 1970; is that the right unit?",
            False,
        ),
        ("proto", DATA[:35], "s:Telemetry", "it has no end, so it may be cut short", False),
        ("proto", "xx" + DATA + "\n", "", "'xxDATA speed=50.0 battery=98.6", True),
    ],
)
def test_nothing_vanishes_or_is_misread_in_silence(dialect, data, found, remark, failed):
    messages, (told,) = decode(dialect, data)
    assert (messages, told[8 : 8 + len(remark)], decode.failed) == (found, remark, failed)


def test_a_whole_last_line_needs_no_end():
    assert decode("rfc", "TELEM|1:2:3:EAST") == ("s:Telemetry", [])
    assert decode.messages == [Telemetry(1, 2, 3, 90)]


@pytest.mark.parametrize("head", [b"\xd4\xc3\xb2\xa1\x02\0", b"\n\r\r\n\x1c\0\0\0\x4d\x3c\x2b\x1a"])
def test_a_file_of_packets_gets_one_line_on_how_to_go_on(head):
    done = vatp("decode", "--dialect=rfc", input=head + bytes(range(256)))
    assert (done.returncode, done.out, done.err.count("\n")) == (2, "", 1)
    assert "-e tcp.stream" in done.err
    assert "follow,tcp,ascii,$n; done | vatp decode --dialect=rfc --from=both" in done.err


def test_the_command_marks_senders_and_fails_if_it_found_nothing():
    done = vatp("decode", "--dialect=colon", "--from=both", input=b"PING:\nPONG:\n")
    assert done.out == '{"from": "client", "type": "Ping"}\n{"from": "server", "type": "Pong"}\n'
    assert vatp("decode", "--dialect=rfc", input=b"NEWS|flash\n").returncode == 1


@pytest.mark.parametrize(
    "wrap",
    [
        "Jan 02 03:04:05 host twistd[7]: 2026-01-02T03:04:05+0000 [audit#info] {}".format,
        lambda line: "\x1e" + json.dumps({"log_format": "{line}", "line": line}),
    ],
)
def test_our_own_log_behind_a_journal_and_in_json(wrap):
    world = World()
    world.admin("rfc").say("CMD|SPEED UP")
    found, _ = decode("rfc", "".join(f"{wrap(each)}\n" for each in world.audit), "client server")
    assert (found, decode.failed) == ("c:Login s:LoggedIn c:Command s:Accepted", False)


def test_printed_packets_are_joined_and_split_as_they_were_on_the_wire():
    packets = [b"TELEM|1:7", b"8:3:EA", b"ST\nTELEM|2:77:3:EAST\nRESP|OK:x\n", b""]
    found, _ = decode("rfc", "".join(f"{each}\n" for each in packets))
    assert (found, decode.messages[0].battery) == ("s:Telemetry s:Telemetry s:Accepted", 78)
    packets = [b"CAR/1 YES 4\r\n", b"\r\nFine"]
    assert decode(blocks, "".join(f"{each}\n" for each in packets)) == ("s:Done", [])


READING = "TELEMETRY:1.0,78,20.0,LEFT"


@pytest.mark.parametrize(
    "log",
    [
        f"INFO:root:{READING}\nERROR:root:Connection refused\n",
        f"{READING}\nERROR:root:Connection refused\n",
        f"03:04:05 {READING}\n03:04:06 ERROR: connection refused\n",
        f"03:04:05 INFO: {READING}\n03:04:06 ERROR: connection refused\n",
        f"Recibido: {READING}\nEl servidor no dijo PONG:\n",
    ],
)
def test_a_loggers_own_remark_is_no_message(log):
    found, told = decode("colon", log)
    assert (found, told[-1]) == ("s:Telemetry", "line 2: a line of the log that holds no message")


def test_a_short_message_is_read_behind_the_prefix_that_others_have():
    log = f"Recibido: PONG:\nRecibido: ERROR:no way\nEnviado: PING:\nRecibido: {READING}\n"
    assert decode("colon", log, "client server")[0] == "s:Pong s:Refusal c:Ping s:Telemetry"


@pytest.mark.parametrize("prefix", ["", "03:04:05 Recibido: "])
@pytest.mark.parametrize(
    ("pieces", "batteries"),
    [
        (["battery=7", "8 dir=E"], [78]),
        (["battery=78", "dir=E"], [78]),
        (["battery=7", "8 dir=E x=1"], []),
    ],
)
def test_a_line_that_was_logged_in_two_pieces_is_not_misread(prefix, pieces, batteries):
    first, second = pieces
    _, told = decode("subscribe", f"{prefix}TELEMETRY v=12.6 {first}\n{prefix}{second}\n")
    assert [each.battery for each in decode.messages] == batteries
    assert told[-1].startswith("line 2: it seems to be the rest of line 1")


@pytest.mark.parametrize(
    "line",
    [
        "03:04:05.678901 IP localhost.8080 > localhost.4000: Flags [P.], length 24",
        'recvfrom(3, "TELEM|1:2:3:EAST\\n", 1024, 0, NULL, NULL) = 17',
        "00000000  54 45 4c 45 4d 7c 31 3a  32 3a 33 3a 45 41 53 54",
    ],
)
def test_a_dump_is_pointed_to_record(line):
    _, told = decode("rfc", line + "\n")
    assert (told[0].endswith("use vatp record instead"), decode.failed) == (True, True)


def test_no_secret_is_shown_in_a_refusal_or_in_a_bad_line():
    log = "AUTH admin hunter2\nERROR 500 hunter2 is wrong\nAUTH-x admin swordfish\n"
    _, told = decode(
        small([Row("AUTH {user} {password}", Login)], [Row("ERROR 500 {text}", Refusal)]),
        log,
        "client server",
    )
    assert decode.messages[1].text == "*** is wrong"
    assert "swordfish" not in repr(told)


def test_different_mistakes_are_not_summed_up_as_one():
    assert len(decode("rfc", "TELEM|x:1:1:EAST\nTELEM|1:x:1:EAST\n")[1]) == 2


@pytest.mark.parametrize(
    ("dialect", "log", "found"),
    [
        ("rfc", "RX AUTH|ADMIN:ana:x\nTX RESP|OK:Authenticated as ADMIN", "c:Login s:LoggedIn"),
        ("rfc", "1735689600,rx,TELEM|1:2:3:EAST", "s:Telemetry"),
        ("rfc", 'level=info msg="TELEM|1:2:3:EAST" peer=1.2.3.4', "s:Telemetry"),
        ("rfc", r"RX: RESP|OK:x\r\nTELEM|1:2:3:EAST\n", "s:Accepted s:Telemetry"),
        ("rfc", "got 9 bytes: b'TELEM|1:2:3:EAST'\ngot 1 byte: b'\\n'", "s:Telemetry"),
        ("rfc", "[03:04:05] [10.0.0.1:4000] RESP|ERROR:boom", "s:Refusal"),
        ("rfc", "RESP|ERROR:bad b'x'\nRESP|ERROR:write(3, x) = -1", "s:Refusal s:Refusal"),
        ("rfc", "RESP|ERROR:Not CMD|SPEED UP", "s:Refusal"),
        ("colon", "< ERROR:Not allowed", "s:Refusal"),
        ("colon", f"[03:04:05] {READING}\n[03:04:06] ERROR:Not allowed", "s:Telemetry s:Refusal"),
    ],
)
def test_other_forms_of_log(dialect, log, found):
    assert (decode(dialect, log + "\n", "client server")[0], decode.failed) == (found, False)


def test_the_rest_of_a_line_may_come_after_a_remark():
    decode("subscribe", "RX TELEMETRY v=12.6 battery=7\nDEBUG redraw\nRX 8 dir=E\n")
    assert [each.battery for each in decode.messages] == [78]


def test_a_reading_that_is_joined_to_a_reply_is_not_lost_in_silence():
    _, told = decode("rfc", "RESP|OK:FineTELEM|1:2:3:EAST\n")
    assert told == ["line 1: a reading follows it, with no line end between them"]


@pytest.mark.parametrize("word", [b"A", b"x y "])
def test_a_huge_line_takes_only_a_few_times_its_size(word):
    data = word * (2_000_000 // len(word))
    tracemalloc.start()
    decode("rfc", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (decode.failed, peak < 20 * len(data)) == (True, True)
