import json
import os
import re
import select
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from helpers.processes import (
    DIALECTS,
    ROOT,
    Process,
    command_line,
    environment,
    free_ports,
    posix,
    run,
    vatp,
)

FIELDS = ["speed", "battery", "temperature", "heading", "timestamp"]
CAPTURE = "TELEM|45.5:78:32.4:EAST\nTELEM|nan:1:1:EAST\n\nLIST|1:José-ADMIN-10.0.0.1:9\n"


def rows(done):
    return [json.loads(line) for line in done.out.splitlines()]


@contextmanager
def terminal(*arguments):
    """Run `vatp` on a terminal; give its process, a way to wait for text, and a way to type."""
    ours, theirs = os.openpty()
    streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    popen = subprocess.Popen(
        ["vatp", *arguments], env=environment(), start_new_session=True, **streams
    )
    screen = bytearray()

    def until(text):
        while text.encode() not in screen:
            assert select.select([ours], [], [], 30)[0], screen
            screen.extend(os.read(ours, 4096))
        return screen.decode(errors="replace")

    try:
        yield popen, until, lambda text: os.write(ours, text.encode())
    finally:
        popen.kill()
        popen.wait()
        os.close(ours)
        os.close(theirs)


def test_send_and_watch_in_every_dialect(serve):
    server = serve()
    for speed, dialect in enumerate(DIALECTS, start=1):
        assert vatp("send", server.url(dialect), "speed-up").out.startswith("speed-up: ok")
        readings = rows(vatp("watch", server.url(dialect), "--json", "--count=2"))
        assert [(list(each), round(each["speed"])) for each in readings] == [
            (FIELDS, 10 * speed)
        ] * 2


def test_watch_as_csv_and_as_plain_lines(serve):
    url = serve().url("colon", "")
    csv = ",".join(FIELDS) + r"\n0\.0,100,\d+\.\d,0,\n"
    assert re.fullmatch(csv, vatp("watch", url, "--csv", "--count=1").out)
    plain = r"  speed 0\.0 km/h  battery 100 %  temperature \d+\.\d °C  heading 0° N\n"
    assert re.fullmatch(plain, vatp("watch", url, "--count=1").out[8:])


@posix
def test_watch_on_a_terminal_asks_for_the_password_and_ends_quietly(serve):
    with terminal("watch", serve().url("rfc", "observer1@")) as (popen, until, type_):
        until("Password for rfc://127.0.0.1")
        type_("obspass\n")
        screen = until("ago")
        popen.send_signal(signal.SIGINT)
        assert popen.wait(30) == 130
    assert "Battery      100 %       " + "█" * 20 in screen
    assert "obspass" not in screen


@posix
def test_watch_reconnects_and_says_so(serve):
    options = ("--dialect=proto", f"--port={free_ports()[0]}")
    server = serve(*options)
    with Process(["vatp", "watch", server.url("proto", "")]) as watch:
        watch.wait_for("battery 100 %")
        server.kill()
        watch.wait_for("; reconnecting")
        serve(*options, "--battery=42")
        watch.wait_for("(?s)vatp: reconnected.*battery 42 %")
        assert watch.stop(signal.SIGINT) == 130
    assert "Traceback" not in watch.output


def test_watch_says_once_that_no_reading_comes_and_that_data_has_no_end():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"colon://127.0.0.1:{listener.getsockname()[1]}"
        with (
            Process(["vatp", "watch", url, "--interval=0.1"]) as watch,
            listener.accept()[0] as peer,
        ):
            peer.sendall(b"AUTH:OK:OBSERVER\nTELEMETRY:0.0,1,1.0,LEFT")
            watch.wait_for("no reading has come for 1.15 s; if the server sends them by UDP")
            watch.wait_for("Data comes from the server with no line end")
            peer.sendall(b"\n")
            watch.wait_for("battery 1 %.*\n")
            assert len(watch.output.splitlines()) == 3


@posix
def test_a_closed_pipe_ends_quietly(serve):
    url = serve().url("proto", "")
    for command in (f"vatp watch {url}", "yes 'TELEM|1:1:1:EAST' | vatp decode --dialect=rfc"):
        done = run("bash", "-c", command + ' | head -n 1; echo "${PIPESTATUS[-2]}"')
        assert (done.out.splitlines()[1:], done.err) == (["0"], "")


def test_send_stops_at_a_refusal(serve):
    url = serve().url("rfc", "admin@")
    done = vatp("send", url, "TURN_LEFT", "slow down", "speed-up", env={"VATP_PASSWORD": "1234"})
    assert (done.returncode, done.err) == (1, "vatp: not sent: speed-up\n")
    assert (
        done.out
        == "turn-left: ok, heading 270°\nslow-down: refused: the vehicle is already stopped\n"
    )
    (refusal,) = rows(vatp("send", url, "slow-down", "--json", env={"VATP_PASSWORD": "1234"}))
    assert (refusal["ok"], refusal["reason"]) == (False, "stopped")


def test_users(serve):
    server = serve()
    assert server.open("token").ask("LOGIN OBSERVER José") == "OK Observer logged in"
    listed = rows(vatp("users", server.url("proto"), "--json"))
    assert [(user["name"], user["role"]) for user in listed] == [
        ("José", "observer"),
        ("admin1", "admin"),
    ]
    assert vatp("users", server.url("rfc")).out.split()[1:3] == ["observer", "José"]


def test_exit_statuses_and_no_password_in_any_error(serve):
    server = serve()
    secret = "admin1:hunter2@"
    for status, arguments, complaint in [
        (3, ["send", server.url("rfc", secret), "speed-up"], "wrong user or password"),
        (3, ["watch", f"rfc://{secret}127.0.0.1:{free_ports()[0]}"], "refused"),
        (3, ["watch", server.url("rfc", "")], "needs a user and a password"),
        (1, ["users", server.url("proto", "")], "only an admin"),
        (2, ["users", server.url("token")], "token has no user list"),
        (2, ["send", server.url("rfc", secret), "fly"], "choose from speed-up"),
        (2, ["watch", f"morse://{secret}localhost"], "the known ones are"),
        (2, ["watch", f"{secret}localhost"], "a URL looks like"),
        (2, ["dialects", f"{secret}localhost"], "unexpected extra argument"),
        (2, [server.url("rfc", secret)], "No such command"),
        (2, ["decode", "--dialect=rfc", "no-such-file"], "No such file"),
    ]:
        done = vatp(*arguments)
        assert (done.returncode, done.out) == (status, ""), arguments
        assert complaint in done.err
        assert "hunter2" not in done.err


@pytest.mark.parametrize(
    "data",
    [
        CAPTURE.encode(),
        CAPTURE.encode("cp1252"),
        CAPTURE.replace("\n", "\r\n").encode("utf-8-sig"),
        CAPTURE.replace("\n", "\r\n").encode("utf-16"),
        CAPTURE.replace("\n", "\r").encode(),
    ],
)
def test_decode_names_a_bad_line_and_goes_on_however_the_file_was_saved(tmp_path, data):
    (tmp_path / "capture").write_bytes(data)
    done = vatp("decode", "--dialect=rfc", tmp_path / "capture")
    reading, listed = rows(done)
    assert reading == {"type": "Telemetry"} | dict(
        zip(FIELDS, [45.5, 78, 32.4, 90, None], strict=True)
    )
    assert listed["users"][0]["name"] == "José"
    assert (done.returncode, done.err) == (
        1,
        "vatp: line 2: 'TELEM|nan:1:1:EAST': bad speed: expected a number, "
        "in the row 'TELEM|{speed}:{battery}:{temperature}:{heading}'\n",
    )


def test_decode_ends_lists_that_have_no_end_and_names_one_that_is_cut_short():
    user = b"USER 0 name=a ip=::1 port=1 role=ADMIN\n"
    done = vatp("decode", "--dialect=proto", input=user + b"OK bye\nUSERS count=2\n" + user)
    assert [row["type"] for row in rows(done)] == ["UserList", "Goodbye"]
    assert done.err == "vatp: line 4: the list stops after 1 of 2 users\n"


def test_decode_from_a_client_masks_the_password():
    done = vatp(
        "decode", "--dialect=colon", "--from=client", input=b"AUTH:ADMIN:pw\ncmd:recharge\n"
    )
    assert rows(done) == [
        {"type": "Login", "user": None, "password": "***", "role": "admin"},
        {"type": "Command", "action": "recharge"},
    ]


def test_decode_respells_telemetry_and_warns_once_of_what_it_must_make_up():
    capture = b"BYE\n" + b"TELEMETRY v=2.50 battery=97 dir=E timestamp=2025-10-05T21:00:00Z\n" * 2
    done = vatp("decode", "--dialect=subscribe", "--to=colon", input=capture)
    assert (done.out, done.err.count("no temperature")) == ("TELEMETRY:9.0,97,0.0,RIGHT\n" * 2, 1)


def test_decode_streams():
    argv, pipes = command_line(["vatp", "decode", "--dialect=colon"]), {"stdin": -1, "stdout": -1}
    with subprocess.Popen(argv, env=environment(), **pipes) as popen:
        popen.stdin.write(b"PONG:\n")
        popen.stdin.flush()
        assert popen.stdout.readline().strip() == b'{"type": "Pong"}'


def test_dialects():
    facts = {row["name"]: row for row in rows(vatp("dialects", "--json"))}
    assert list(facts) == DIALECTS
    assert facts["token"]["features"] == ["anonymous-watching", "tokens"]
    assert facts["subscribe"]["telemetry"] == ["speed", "battery", "heading", "timestamp"]


def test_send_with_a_value(serve):
    load = f"--load={ROOT / 'examples/rfc_plus/twisted/plugins/rfc_plus.py'}"
    url = serve(load, "--port=0").url("rfc-plus")
    done = vatp(load, "send", url, "set-speed=40", "set-speed=400", "speed-up")
    assert (
        done.out
        == "set-speed=40: ok\nset-speed=400: refused: the speed must be from 0 to 100 km/h\n"
    )
    for word, words in [
        ("set-speed=fast", "cannot write the value"),
        ("set-speed", "without a value"),
        ("turn-left=5", "with that value"),
        ("fly=1", "set-speed=VALUE"),
    ]:
        done = vatp(load, "send", url, "speed-up", word)
        assert (done.returncode, done.out, words in done.err) == (2, "", True)
    assert rows(vatp(load, "watch", url, "--json", "--count=1"))[0]["speed"] == 40


@pytest.mark.parametrize(
    ("options", "out", "err"),
    [
        (
            [],
            r"\S+  alert:  a\\x1b  level 3\n\S+  speed 5\.0 km/h  battery -  temperature - .*\n",
            "",
        ),
        (
            ["--json"],
            r'{"type": "Alert", "text": "a\\u001b", "extras": {"level": 3}}\n'
            r'{"speed": 5.0, "battery": null.*\n',
            "",
        ),
        (["--csv"], r"speed.*\n5\.0,,,,\n", "alert:"),
    ],
)
def test_watch_shows_alerts_and_absent_values(options, out, err, tmp_path):
    (tmp_path / "news.py").write_text(
        "from twisted_vatp import *\nfrom twisted_vatp.tables import *\n"
        'rows = [Row("V {speed}", Telemetry), Row("! {level} {text}", Alert)]\n'
        'dialect = Dialect("news", replies=rows, fields={"level": number(0)})\n'
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"news://127.0.0.1:{server.getsockname()[1]}"
        with Process(
            ["vatp", "--load=news.py", "watch", url, "--count=1", *options], tmp_path
        ) as watch:
            with server.accept()[0] as connection:
                connection.sendall(b"! 3 a\x1b\nV 5\n")
                assert watch.popen.wait(30) == 0
            watch.wait_for("5\\.0.*\n")
    assert re.fullmatch(out, re.sub(r"(?m)^vatp: .*\n", "", watch.output)), watch.output
    assert err in watch.output
