"""Drafting a table from a recording."""

import json
import re
import struct

import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st

from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from helpers.histories import history
from helpers.processes import DIALECTS, ROOT, vatp
from helpers.tabled import client_of
from helpers.world import World
from json_metro import dialect as json_metro
from no_terminator import dialect as no_terminator
from twisted_vatp import Action, LoginFailed, Refused, Unsupported, get_dialect
from twisted_vatp._protocol.abilities import abilities
from twisted_vatp._tools.draft import draft
from twisted_vatp._tools.record.proxy import Proxy
from twisted_vatp._tools.record.verdict import Interpreter
from twisted_vatp.testing._memory import MemoryEndpoint, wait

STORED = ROOT / "tests" / "stored" / "1" / "recording.jsonl"


def drive(world, client, actions):
    """What each action gave, and then a reading."""
    results = []
    for action in actions:
        world.clock.pump([0.1] * 5)
        try:
            results.append(wait(world.clock, client.send(action)).action)
        except (Refused, Unsupported):
            results.append(None)
    world.clock.pump([0.5] * 4)
    stream = client.telemetry()
    readings = [wait(world.clock, stream.get()) for _ in range(2)]
    return results, readings[-1]


def ordinary_actions(dialect):
    return [each for each in abilities(dialect).actions if each in list(Action)]


def record(dialect):
    world, events = World(), []
    server = MemoryEndpoint(world.clock, world.factory(dialect))
    proxy = Proxy(world.clock, server, "host", events.append)
    with pytest.raises(LoginFailed):
        client_of(world, dialect, password="hunter2", factory=proxy)
    client = client_of(world, dialect, factory=proxy)
    drive(world, client, [Action.SLOW_DOWN, *ordinary_actions(dialect)])
    return events


def unread(dialect, events):
    interpreter = Interpreter(dialect)
    list(interpreter.read(events))
    return [each.unreadable for each in interpreter.verdicts()]


@pytest.mark.parametrize(
    "dialect",
    [*map(get_dialect, DIALECTS), bare_ok, blocks, no_terminator, json_metro],
    ids=repr,
)
def test_a_draft_drives_and_watches_the_server_that_it_was_recorded_from(dialect):
    events = record(dialect)
    found = draft("car", events, "admin1", "adminpass")
    assert unread(found.dialect, events) == [0, 0], found.source
    assert [word for word in ("adminpass", "hunter2") if word in found.source] == []

    def outcome(spoken):
        world = World()
        client = client_of(world, spoken, factory=world.factory(dialect))
        results, reading = drive(world, client, ordinary_actions(dialect))
        return results, bool(reading.speed), reading.battery

    assert outcome(found.dialect) == outcome(dialect), found.source


def rows_of(script, user="ana", password="s3cret", wrap=None):
    events = history(script)
    if wrap:
        events = [evolve(e, data=wrap(e.data[:-1])) if hasattr(e, "data") else e for e in events]
    found = draft("car", events, user, password)
    assert "s3cret" not in found.source
    rows_of.draft = found
    if "# Row" not in found.source and "# Seen" not in found.source:
        assert unread(found.dialect, events) == [0, 0], found.source
    return [line.strip().removesuffix(",") for line in found.source.splitlines()]


SPANISH = """
1< BIENVENIDO cliente 7
1> MOVER ACELERAR
1< ERROR sin permisos
1> ENTRAR ana mal
1< ERROR clave incorrecta
1> ENTRAR ana s3cret
1< OK llave=x7k2
1> MOVER ACELERAR
1< OK velocidad 10
1> MOVER FRENAR
1< OK velocidad 0
1> MOVER GIRAR_IZQUIERDA
1< OK giro
1> MOVER GIRAR_DERECHA
1< OK giro
1> MOVER PUERTAS
1< OK puertas
1> MOVER VOLAR
1< ERROR qué
1> USUARIOS
1< CONECTADOS 2: ana@10.0.0.1:4000, ana@10.0.0.2:4001
wait 2
1< DATOS vel=0.0 bat=97 temp=21.5 dir=NORTE lat=6.24
wait 2
1< AVISO lluvia
1> SALIR
1< ADIOS
"""


def test_spanish_words_an_own_action_and_a_line_that_has_no_place():
    rows = rows_of(SPANISH)
    assert set(rows) >= {
        'Row("ENTRAR {user} {password}", Login)',
        'Row("MOVER {action}", Command)',
        '"action": actions("ACELERAR", "FRENAR", "GIRAR_IZQUIERDA", "GIRAR_DERECHA", '
        'puertas="PUERTAS")',
        'Row("SALIR", Quit, guessed=True)',
        'Row("BIENVENIDO cliente {...:7}", Welcome)',
        'Row("OK llave={token}", LoggedIn)',
        'Row("DATOS vel={speed} bat={battery} temp={temperature} dir={heading} lat={lat}", '
        "Telemetry)",
        'Users("CONECTADOS {count}: {users}", each="{name}@{host}:{port}", between=", ", '
        "guessed=True)",
        'Row("ERROR sin permisos", Refusal, reason=Reason.NOT_ADMIN)',
        'Row("ERROR {text}", Refusal)',
        "# UNSURE: 'AVISO lluvia'",
        'Seen("AVISO lluvia", None, guessed=True)',
    }
    assert ("x7k2" in rows_of.draft.source, '# Row("MOVER VOLAR", None)' in rows) == (False, True)


PLAIN = """
1> LOGIN ana s3cret
1< OK
1> DO FASTER
1< OK
1> DO LEFT
1< OK
wait 2
1< DATA speed=10 battery=97
"""


@pytest.mark.parametrize(
    ("wrap", "framing"),
    [
        (lambda frame: frame + b"\r\n", r'Delimiter("\r\n")'),
        (lambda frame: frame + b"\0", r'Delimiter("\x00")'),
        (lambda frame: frame + b";", 'Delimiter(";")'),
        (lambda frame: struct.pack("!H", len(frame)) + frame, "Length(2)"),
        (lambda frame: struct.pack("!I", len(frame)) + frame, "Length(4)"),
        (lambda frame: b"%04d%s" % (len(frame), frame), 'Length("{length:04}")'),
        (lambda frame: b"%d:%s," % (len(frame), frame), 'Length("{length}:", ending=",")'),
        (lambda frame: frame.ljust(64, b"\0"), r'FixedSize(64, padding="\x00")'),
        (lambda frame: frame, "NoTerminator()"),
    ],
)
def test_the_framing(wrap, framing):
    assert f"framing={framing}" in rows_of(PLAIN, wrap=wrap)


def test_json_with_a_token_and_a_sequence_number():
    lines = [
        {"id": 1, "op": "login", "user": "ana", "pass": "s3cret"},
        {"id": 1, "ok": True, "token": "Zq81hTw"},
        {"id": 2, "op": "drive", "token": "Zq81hTw", "action": "speedUp"},
        {"id": 2, "ok": True, "speed": 10},
        {"id": 3, "op": "drive", "token": "Zq81hTw", "action": "slowDown"},
        {"id": 3, "ok": False, "error": "not now"},
        {"id": 4, "op": "users", "token": "Zq81hTw"},
        {"id": 4, "ok": True, "users": [{"name": "ana", "ip": "10.0.0.1"}]},
    ]
    script = "".join(f"1{'><'[at % 2]} {json.dumps(each)}\n" for at, each in enumerate(lines))
    rows = rows_of(script + 'wait 2\n1< {"type": "telemetry", "speed": 1.5, "battery": 90}')
    assert set(rows) >= {
        """Row('{"id": {...:2}, "op": "drive", "token": "{token}", "action": "{action}"}', """
        "Command)",
        """Row('{"id": {...:3}, "ok": false, "error": "{text}"}', Refusal)""",
        "# Each request has a sequence number. A table always sends the same.",
    }
    assert "Zq81hTw" not in rows_of.draft.source


def test_a_robot_with_no_login_and_no_battery():
    script = "1> FORWARD\n1< OK\n1> BREAK\n1< OK\n1> LEFT\n1< OK\n1> GET\n1< DATA speed=3 temp=20.5"
    rows = rows_of(script, None, None)
    assert set(rows) >= {
        "# UNSURE: 'FORWARD'",
        'Row("FORWARD", Command, action=Action.SPEED_UP, guessed=True)',
        'Row("BREAK", Command, action=Action.named("break"), guessed=True)',
        'Row("LEFT", Command, action=Action.TURN_LEFT)',
        'Row("DATA speed={speed:d} temp={temperature}", Telemetry)',
    }


def test_it_says_what_the_recording_lacked_and_marks_what_it_made_up():
    rows = rows_of(PLAIN)
    assert rows[rows.index('Row("ERROR {text}", Refusal, guessed=True)') - 1].startswith(
        "# UNSURE: no such line"
    )
    assert [each.partition(" was seen")[0] for each in rows_of.draft.lacks] == [
        "no unit of speed",
        "no refused login",
        "no refusal of a command",
        "no slow-down and no turn-right that worked",
        "no user list",
    ]


def test_a_login_that_was_not_named_is_a_comment_with_no_password():
    rows = rows_of(PLAIN, None, None)
    assert '# Row("LOGIN *** ***", None)' in rows


@pytest.mark.parametrize(
    ("reply", "row"),
    [
        (
            "U|2|ana,10.0.0.1,4000;bo,10.0.0.2,4001",
            '"U|{count}|{users}", each="{name},{host},{port}", between=";"',
        ),
        ("2 users: ana, bo", '"{count} users: {users}", each="{name}", between=", "'),
        ("ana 10.0.0.1:4000", '"{users}", each="{name} {host}:{port}", between=","'),
        ("LIST 2¶1. ana¶2. bo¶END", r'"LIST {count}\n{users}\nEND", each="{number}. {name}"'),
    ],
)
def test_a_list_holds_no_value_that_was_seen(reply, row):
    assert f"Users({row}, guessed=True)" in rows_of(f"{PLAIN}1> WHO\n1< {reply}")


def test_a_refusal_in_prose_is_known_by_its_place():
    rows = rows_of("1> DO LEFT\n1< Primero la cuenta.\n1> LOGIN ana x\n1< Otra vez.\n" + PLAIN)
    assert 'Row("Primero la cuenta.", Refusal, reason=Reason.NOT_ADMIN, guessed=True)' in rows
    assert 'Row("Otra vez.", Refusal, reason=Reason.BAD_PASSWORD, guessed=True)' in rows


def test_a_reading_of_several_lines_is_no_part_of_the_reply_before_it():
    reading = "1< STATE¶Speed: 10¶Battery: 97\n"
    rows = rows_of(PLAIN.partition("wait")[0] + f"{reading}wait 2\n{reading}")
    assert {
        'Row("OK", Done)',
        r'Row("STATE\nSpeed: {speed:d}\nBattery: {battery}", Telemetry)',
    } <= {*rows}


@pytest.mark.parametrize("password", ["s3cret", None])
@pytest.mark.parametrize(
    "script",
    [
        "1< HI 9f8e7d6c5b4a\n1> LOGIN ana s3cret\n1< OK\n1> DO 9f8e7d6c5b4a LEFT\n1< OK",
        "1> LOGIN ana s3cret\n1< OK token=9f8e7d refresh=9f8e7d6c5b4a\n1> DO 9f8e7d LEFT\n1< OK",
        "1> LOGIN ana 9F8E\n1< ERROR '9F8E': no\n1> LOGIN ana s3cret\n1< OK\n1> DO BREAK\n1< OK",
    ],
)
def test_no_secret_reaches_a_draft_wherever_it_stands(script, password):
    found = draft("car", history(script), password and "ana", password)
    assert (re.findall("(?i)9f8e|s3cret", found.source), found.dialect.name) == ([], "car")


UUID = "3f2b8c1e-77aa-4d10-9c55-a1b2c3d4e5f6"
ONE_KEY_AT_A_TIME = "".join(f"1> {key}~\nwait 0.3\n" for key in "IN:ana:s3cret")


@pytest.mark.parametrize(
    ("script", "secret"),
    [
        (
            f"1> IN ana s3cret\n1< OK {UUID}\n1> DO {UUID} LEFT\n1< OK\n1< NOW 1 2 {UUID}",
            "a1b2|3f2b",
        ),
        (
            "2> DO old1x9 LEFT\n2< NO\n1> IN ana s3cret\n1< OK token=k7k7\n1> DO k7k7 LEFT\n1< OK",
            "old1",
        ),
        (
            "2> DO oldkey LEFT\n2< NO\n1> IN ana s3cret\n1< OK token=k7k7\n1> DO k7k7 LEFT\n1< OK",
            "oldk",
        ),
        ("1> RESUME 0a1b2c3d4e\n1< ERR 0a1b2c3d4e expired\n1> IN ana s3cret\n1< OK", "0a1b"),
        ("1> IN ana s3cret\n1< OK S3CRET\n1> WHO\n1< USERS ana:s3cret:10.0.0.1", "s3cret"),
        ("1> INanaPWs3cret\n1< OK\nwait 2\n1< DATA speed=1 battery=90 pw=s3cret", "s3cret"),
        ("1> IN ana s3~\nwait 2\n1> cret\n1< OK\n1> DO LEFT\n1< OK", "s3|(?<!se)cret"),
        (ONE_KEY_AT_A_TIME + "1> ¶~\n1< OK\n1> DO LEFT\n1< OK", "s3|(?<!se)cret"),
    ],
)
def test_a_secret_is_masked_before_anything_is_inferred(script, secret):
    found = draft("car", history(script), "ana", "s3cret")
    assert (re.findall(f"(?i){secret}", found.source), "{password}" in found.source) == ([], True)


@pytest.mark.parametrize(
    ("user", "password"), [("ana", "1234"), ("boss", "boss"), ("admin", "admin")]
)
def test_a_password_that_is_a_number_or_a_name_spoils_no_other_row(user, password):
    script = f"1> IN {user} {password}\n1< OK\nwait 2\n1< DATA speed=1.0 battery=90 ts=1712341234"
    source = draft("car", history(script), user, password).source
    assert ("IN {user} {password}" in source, "battery={battery} ts={timestamp}" in source) == (
        True,
        True,
    )


@pytest.mark.parametrize("password", ["data", "speed", "battery", "welcome"])
def test_a_password_that_is_spelled_as_a_keyword_spoils_no_row(password):
    script = f"1> IN bo {password}\n1< OK welcome\n1> FASTER\n1< OK speed=5\n1> STATUS\n"
    events = history(script + "1< DATA speed=5 battery=90")
    found = draft("car", events, "bo", password)
    assert 'Row("DATA speed={speed:d} battery={battery}", Telemetry)' in found.source
    assert (unread(found.dialect, events), f"bo {password}" in found.source) == ([0, 0], False)


def test_a_code_of_an_error_is_no_token_and_a_mistyped_password_is_a_secret():
    script = "1> LOGN bo correcthors\n1< ERR INVALID_TOKEN_V2\n1> IN bo correcthorse\n1< OK"
    source = draft("car", history(script), "bo", "correcthorse").source
    assert ('Row("ERR {text}", Refusal)' in source, "correct" in source) == (True, False)


def test_telnets_negotiation_is_passed_over():
    opened, *events = history(PLAIN)
    options = evolve(events[0], time=opened.time, data=b"\xff\xfd\x03\xff\xfb\x18")
    with_options = draft("car", [opened, options, *events], "ana", "s3cret")
    assert with_options.source == draft("car", [opened, *events], "ana", "s3cret").source


def test_an_observers_login_is_no_command_and_is_marked():
    rows = rows_of("1> IN ana s3cret\n1< OK\n1> faster\n1< OK\n1> left\n1< OK\n2> viewer bo\n2< OK")
    assert 'Row("viewer {name}", Observe, guessed=True)' in rows


@pytest.mark.parametrize("reply", ["ONLINE 2 ana", "2 here: ana 10.0.0.1", "N=2¶ana¶END of 2"])
def test_no_number_of_a_list_is_frozen(reply):
    (row,) = (each for each in rows_of(f"{PLAIN}1> WHO\n1< {reply}") if each.startswith("Users"))
    assert "2" not in re.sub(r"\{.*?\}", "", row)


def test_two_lists_of_other_sizes_are_no_guess():
    rows = rows_of(f"{PLAIN}1> WHO\n1< U 1 ana\n1> WHO\n1< U 2 ana,bo")
    assert 'Users("U {count} {users}", each="{name}", between=",")' in rows


@pytest.mark.parametrize(
    ("between", "row"),
    [
        ("2> WATCH bo\n", 'Row("OK turned", Accepted, action=Action.TURN_RIGHT)'),
        (
            "",
            r'Row("OK turned\n[{...:10}:{...:01}] bo joined", Accepted, '
            "action=Action.TURN_RIGHT, guessed=True)",
        ),
    ],
)
def test_news_after_a_reply_is_kept_apart_or_marked(between, row):
    assert row in rows_of(f"{PLAIN}1> DO RIGHT\n1< OK turned\n{between}1< [10:01] bo joined")


def test_no_reading_is_invented():
    rows_of(PLAIN.partition("wait")[0])
    assert "Telemetry" not in rows_of.draft.source


def test_a_login_and_a_command_whose_replies_begin_alike():
    script = "1> IN boss pw\n1< YES boss\n1> FASTER\n1< YES v=5\n1> LEFT\n1< YES v=5"
    events = history(script + "\nwait 2\n1< DATA speed=5 battery=90 id=_")
    assert unread(draft("car", events, "boss", "pw").dialect, events) == [0, 0]


WORDS = ["IN", "ana", "s3cret", "OK", "YES", "NO", "ERR", "DO", "LEFT", "faster", "WHO", "GET"]
WORDS += ["DATA", "QUIT", "HELLO", "token", "_", "5", "97", "-1.5"]
WORDS += ["10.0.0.1:4000", "speed", "battery", "N", "{", "}", '"', "é", "%d", "a1b2c3d4e5", "¶"]
LINES = st.lists(
    st.tuples(st.sampled_from(WORDS), st.sampled_from(" =:,|")), min_size=1, max_size=6
)
STARTS = st.sampled_from(["1> ", "1< ", "1< ", "2> ", "2< ", "wait 2\n1< "])


@given(st.lists(st.tuples(STARTS, LINES), max_size=12), st.booleans())
def test_a_draft_of_anything_loads_and_holds_no_password(lines, has_a_login):
    script = "".join(f"{start}{''.join(map(''.join, line))[:-1]}\n" for start, line in lines)
    events = history("1> IN ana s3cret\n" + script)
    found = draft("car", events, *(("ana", "s3cret") if has_a_login else (None, None)))
    assert (found.dialect.draft, has_a_login and "s3cret" in found.source) == (True, False)


def test_text_from_the_wire_stays_text():
    rows_of('1< Hi "); raise SystemExit #\\ {speed} \x1b[1m\n' + PLAIN + 'wait 2\n1< x\r"""\\')
    assert "\x1b" not in rows_of.draft.source
    assert rows_of.draft.dialect.name == "car"


def test_the_command(tmp_path):
    done = vatp(
        "dialects", "--new=car.py", f"--from={STORED}", "--login=admin1:adminpass", cwd=tmp_path
    )
    assert (done.returncode, "The server: the table reads 8 of 8 messages" in done.out) == (0, True)
    assert done.out.startswith("The bundled dialect rfc reads all of this.")
    assert "adminpass" not in done.out + done.err + (tmp_path / "car.py").read_text()
    assert vatp("dialects", "--load=car.py", "--laws=car", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ([f"--from={STORED}", "--login=admin1:hunter2"], "no request in it has the password"),
        ([f"--from={STORED}", "--login=hunter2"], "--login is USER:PASSWORD"),
        ([f"--from={__file__}"], "is not a recording"),
        (["--login=a:hunter2"], "--login with --from"),
    ],
)
def test_what_stops_it(tmp_path, options, complaint):
    done = vatp("dialects", "--new=car.py", *options, cwd=tmp_path)
    assert (done.returncode, complaint in done.err, "hunter2" in done.err) == (2, True, False)
    assert list(tmp_path.iterdir()) == []
