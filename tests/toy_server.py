"""Someone else's server: threads, its own wording and steps, and the fault that it is given.

It shares no code with ours. Usage: toy_server.py DIALECT PORT [FAULT]
"""

import os
import re
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

DIALECT, PORT, FAULT = sys.argv[1], int(sys.argv[2]), "".join(sys.argv[3:])
TOKEN = "feedc0de" * 4
WORDS = {
    "rfc": {
        "login": r"AUTH\|(?:ADMIN:admin1:(adminpass)|OBSERVER:observer1:obspass)",
        "admin": "RESP|OK:Authenticated as ADMIN",
        "observer": "RESP|OK:Authenticated as OBSERVER",
        "bad login": "RESP|ERROR:Authentication failed",
        "command": r"CMD\|(.*)",
        "list": r"CMD\|LIST USERS",
        "done": "RESP|OK:Done",
        "top": "RESP|DENIED:Maximum speed reached",
        "stopped": "RESP|DENIED:Not moving",
        "denied": "RESP|ERROR:Permission denied",
        "unknown": "RESP|ERROR:Invalid command format",
    },
    "proto": {
        "login": r"AUTH admin1 (adminpass)",
        "admin": "ROLE ADMIN\nOK auth",
        "bad login": "ERROR 401 invalid_credentials",
        "command": r"CMD (.*)",
        "list": "USERS",
        "quit": "BYE",
        "bye": "OK bye",
        "done": "ACK {} accepted",
        "top": "NACK {} reason=SPEED_LIMIT",
        "stopped": "NACK {} reason=INVALID_STATE",
        "denied": "ERROR 403 not_admin",
        "unknown": "ERROR 400 invalid_cmd",
    },
    "token": {
        "login": r"LOGIN (?:ADMIN (adminpass)|OBSERVER .+)",
        "admin": f"OK Admin logged in\nADMIN_TOKEN {TOKEN}",
        "observer": "OK Observer logged in",
        "bad login": "GO AWAY",
        "command": r"CMD (.*)",
        "quit": "QUIT",
        "done": "OK CMD EXECUTED",
        "top": "ERROR MAX SPEED",
        "stopped": "ERROR MIN SPEED",
        "denied": "ERROR Observers only watch",
        "unknown": "ERROR Unknown command",
    },
    "subscribe": {
        "login": r"AUTH admin1 (adminpass)|SUBSCRIBE OBSERVER",
        "admin": f"AUTH-OK token={TOKEN}",
        "observer": "SUBSCRIBE-OK role=OBSERVER",
        "bad login": "AUTH-FAIL",
        "command": r"CMD (.*)",
        "quit": "QUIT",
        "bye": "BYE",
        "done": "CMD-ACK action={} status=OK",
        "top": "CMD-ERR action={} reason=too_fast",
        "stopped": "CMD-ERR action={} reason=at_rest",
        "denied": "ERR not_authorized",
        "unknown": "ERR what",
    },
    "colon": {
        "login": r"AUTH:(?:ADMIN:(adminpass)|OBSERVER:)",
        "admin": "AUTH:OK:ADMIN",
        "observer": "AUTH:OK:OBSERVER",
        "bad login": "AUTH:FAIL:no",
        "command": r"CMD:(.*)",
        "list": "CMD:LIST_CLIENTS",
        "quit": "DISCONNECT:",
        "done": "CMD:OK:command_executed",
        "top": "CMD:FAIL:too_fast",
        "stopped": "CMD:FAIL:at_rest",
        "denied": "ERROR:UNAUTHORIZED",
        "unknown": "ERROR:UNKNOWN_COMMAND",
    },
}[DIALECT]
WORDS |= {
    "own-words": {"top": "ERROR Too fast"},
    "known-words": {"top": "NACK speed_limit"},
    "any-password": {"login": r"AUTH admin1 (.*)"},
    "no-goodbye": {"quit": None},
}.get(FAULT, {})
LOGIN_FIRST = DIALECT in ("rfc", "token")

vehicle = {"speed": 35, "heading": 180}
roles = {}


def telemetry():
    speed, heading = vehicle["speed"], vehicle["heading"]
    compass = ["NORTH", "EAST", "SOUTH", "WEST"][heading // 90]
    relative = ["FORWARD", "RIGHT", "BACKWARD", "LEFT"][heading // 90]
    battery = "77.5" if FAULT == "fractional-battery" else "77"
    return {
        "rfc": f"TELEM|{speed}.0:{battery}:19.5:{compass}",
        "proto": f"DATA speed={speed} battery=77.5 temp=19.5 heading={heading}.0 ts=1737582012345",
        "token": f"TLM ts=1696320000;speed={speed};battery={battery};temp=19;dir={relative[0]}",
        "subscribe": f"TELEMETRY v={speed / 3.6:.2f} battery=77 dir={compass[0]} "
        "timestamp=2025-10-05T21:00:00Z",
        "colon": f"TELEMETRY:{speed}.0,77,19.5,{relative}",
    }[DIALECT]


def user_list():
    users = [(f"127.0.0.1:{port}", role) for port, (_, role) in list(roles.items())]
    if FAULT == "long-list" and len(users) > 100:
        os._exit(1)
    if DIALECT == "rfc":
        shown = users if FAULT == "endless-line" else users[:40]
        return f"LIST|{len(users)}" + "".join(f":someone-{role}-{at}" for at, role in shown)
    if DIALECT == "colon":
        return f"CLIENTS:{len(users)}" + "".join(f",{at}:{role}" for at, role in users)
    rows = [
        f"USER {index} name=x ip={at.replace(':', ' port=')} role={role.replace('OBSERV', 'VIEW')}"
        for index, (at, role) in enumerate(users)
    ]
    head = [f"USERS count={len(users)}"] * (FAULT != "no-header")
    return "\n".join(head + rows + ["OK users"] * (FAULT != "no-end"))


def drive(action):
    step = {"SPEED_UP": 5, "SLOW_DOWN": -5}.get(action, 0)
    turn = {"TURN_RIGHT": 1, "TURN_LEFT": -1}.get(action, 0) * (15 if DIALECT == "proto" else 90)
    if not (step or turn):
        return WORDS["unknown"]
    if not 0 <= vehicle["speed"] + step <= 60:
        return WORDS["top" if step > 0 else "stopped"].format(action)
    vehicle["speed"] += step
    if not (FAULT == "no-left" and turn < 0):
        vehicle["heading"] = (vehicle["heading"] + turn) % 360
    return WORDS["done"].format(action)


def answer(connection, port, line):
    """The reply, and whether to close."""
    role = roles.get(port, (None, None))[1]
    if FAULT == "format-string" and role == "ADMIN" and "%n" in line:
        os.abort()
    if FAULT == "spin" and "%n" in line:
        threading.Event().wait()
    if FAULT == "freeze" and "%n" in line:
        os.kill(os.getpid(), signal.SIGSTOP)
    if FAULT == "overflow" and len(line) > 4096:
        os._exit(1)
    if FAULT == "babble" and "\0" in line:
        return "Segmentation fault", False
    if line == WORDS.get("quit"):
        return WORDS.get("bye"), True
    if login := re.fullmatch(WORDS["login"], line):
        roles[port] = connection, "ADMIN" if login[1] or role == "ADMIN" else "OBSERVER"
        return WORDS["admin" if login[1] else "observer"], False
    if line.startswith("LOGIN ADMINTOKEN"):
        good = line.endswith(TOKEN) and FAULT != "no-token"
        return ("OK Admin logged in (by token)" if good else "ERROR Invalid admin token"), not good
    if line.startswith(("AUTH", "LOGIN")) or (LOGIN_FIRST and not role):
        return WORDS["bad login"], LOGIN_FIRST
    if line.startswith("PING:") or (DIALECT == "proto" and re.fullmatch("HELLO [!-~]+", line)):
        return "PONG:" if DIALECT == "colon" else f"OK hello {line[6:]}", False
    if re.fullmatch(WORDS.get("list", "(?!)"), line):
        return user_list() if role == "ADMIN" else WORDS["denied"], False
    if command := re.fullmatch(WORDS["command"], line):
        allowed = role == "ADMIN" or (FAULT, role) in [("open-door", None), ("trust", "OBSERVER")]
        return drive(command[1].replace(" ", "_")) if allowed else WORDS["denied"], False
    return WORDS["unknown"], False


def lines(connection):
    rest = b""
    while data := connection.recv(65536):
        *whole, rest = (rest + data).split(b"\n")
        if FAULT == "first-only":
            whole = whole[:1]
        if FAULT == "no-reassembly" and rest:
            whole, rest = [*whole, rest], b""
        for line in whole:
            yield line.decode("latin-1").removesuffix("" if FAULT == "no-crlf" else "\r")


def serve(connection, port):
    with connection, suppress(OSError):
        if DIALECT == "proto":
            connection.sendall(b"WELCOME toy PROTO 1.0\nROLE VIEWER\n")
            roles[port] = connection, "OBSERVER"
        for line in lines(connection):
            reply, closing = answer(connection, port, line)
            connection.sendall(f"{reply}\n".encode() if reply else b"")
            if closing:
                break
    roles.pop(port, None)


def broadcast():
    while True:
        time.sleep(0.25 - time.time() % 0.25)
        for connection, role in list(roles.values()):
            if role == "ADMIN" or FAULT != "deaf-observers":
                with suppress(OSError):
                    connection.sendall(f"{telemetry()}\n".encode())


with socket.create_server(("127.0.0.1", PORT)) as listener:
    print("Listening on", listener.getsockname()[1], flush=True)
    threading.Thread(target=broadcast, daemon=True).start()
    while True:
        connection, (_, port) = listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=serve, args=(connection, port), daemon=True).start()
