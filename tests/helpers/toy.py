"""Someone else's server: its own wording and steps, and the faults that it is given.

It shares no code with ours, and does no I/O. A client has `port`, `send(bytes)` and `close()`.
"""

import re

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
        "list": "LIST_USERS",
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
}
OTHER_WORDS = {
    "own-words": {"top": "ERROR Too fast"},
    "known-words": {"top": "NACK speed_limit"},
    "own-ok": {"done": "CMD:OK:fine"},
    "any-password": {"login": r"AUTH admin1 (.+)"},
    "short-password": {"login": r"AUTH:(?:ADMIN:(adminpass?)|OBSERVER:)"},
    "long-password": {"login": r"LOGIN (?:ADMIN (adminpass).*|OBSERVER .+)"},
    "any-case": {"login": r"AUTH\|(?:ADMIN:admin1:(?i:(adminpass))|OBSERVER:observer1:obspass)"},
    "empty-password": {"login": r"AUTH admin1( adminpass| $)"},
    "no-goodbye": {"quit": None},
}


class Died(Exception):
    """Its argument is the name of a signal."""


class Frozen(Exception):
    """Its argument says whether that holds for everyone, or for one client."""


class Toy:
    def __init__(self, dialect, faults):
        self.dialect, self.faults = dialect, faults
        self.words = WORDS[dialect].copy()
        for fault in faults:
            self.words |= OTHER_WORDS.get(fault, {})
        self.speed, self.heading = 35, 180
        self.slots = []
        self.accepted, self.tokens = 0, []
        self.stale_role, self.rest = None, b""

    def has(self, fault):
        return fault in self.faults

    def accept(self, client):
        self.accepted += 1
        if self.has("stillborn") or (self.has("small-array") and len(self.slots) >= 100):
            raise Died("SIGSEGV")
        if (self.has("lifetime") and self.accepted > 60) or (
            self.has("full") and len(self.slots) >= 20
        ):
            client.close()
            return
        client.slot, client.rest, client.token = len(self.slots), b"", None
        client.role = self.stale_role if self.has("stale-role") else None
        self.stale_role = None
        self.slots.append(client)
        if self.dialect == "proto":
            client.role = client.role or "OBSERVER"
            client.send(b"WELCOME toy PROTO 1.0\nROLE VIEWER\n")

    def leave(self, client):
        if client in self.slots:
            self.slots.remove(client)
            self.stale_role = client.role

    def receive(self, client, data):
        keeper = self if self.has("shared-buffer") else client
        *whole, keeper.rest = (keeper.rest + data).split(b"\n")
        if self.has("first-only"):
            whole = whole[:1]
        if self.has("no-reassembly") and client.rest:
            whole, client.rest = [*whole, client.rest], b""
        # Its thread keeps a slot's number, while the clients in the slots move up.
        taken_for = (
            self.slots[client.slot]
            if self.has("shifting") and client.slot < len(self.slots)
            else client
        )
        for line in whole:
            for at in range(0, len(line) or 1, 1023 if self.has("small-buffer") else 1 << 20):
                text = line[at : at + 1023] if self.has("small-buffer") else line
                text = text.decode("latin-1").removesuffix("" if self.has("no-crlf") else "\r")
                reply, closing = self.answer(taken_for, text)
                if reply:
                    taken_for.send((reply + "\n" * (not self.has("no-newline"))).encode())
                if closing:
                    client.close()
                    return

    def broadcast(self):
        for client in list(self.slots):
            if client.role == "ADMIN" or (client.role and not self.has("deaf-observers")):
                client.send(f"{self.telemetry()}\n".encode())

    def telemetry(self):
        speed, heading = self.speed, self.heading
        compass = ["NORTH", "EAST", "SOUTH", "WEST"][heading // 90]
        relative = ["FORWARD", "RIGHT", "BACKWARD", "LEFT"][heading // 90]
        battery = "77.5" if self.has("fractional-battery") else "77"
        return {
            "rfc": f"TELEM|{speed}.0:{battery}:19.5:{compass}",
            "proto": f"DATA speed={speed} battery=77.5 temp=19 "
            f"heading={heading}.0 ts=1737582012345",
            "token": f"TLM ts=1696320000;speed={speed};battery={battery};temp=19;dir={relative[0]}",
            "subscribe": f"TELEMETRY v={speed / 3.6:.2f} battery=77 dir={compass[0]} "
            "timestamp=2025-10-05T21:00:00Z",
            "colon": f"TELEMETRY:{speed}.0,77,19.5,{relative}",
        }[self.dialect]

    def user_list(self):
        users = [(f"127.0.0.1:{each.port}", each.role) for each in self.slots if each.role]
        count = len(users) + self.has("count-too-high") - self.has("count-too-low")
        if self.has("long-list") and len(users) > 100:
            raise Died("SIGABRT")
        users = users[:73] if self.has("cut-list") else users
        if self.dialect == "rfc":
            shown = users if self.has("endless-line") else users[:60]
            return f"LIST|{count}" + "".join(f":someone-{role}-{at}" for at, role in shown)
        if self.dialect == "colon":
            return f"CLIENTS:{count}" + "".join(f",{at}:{role}" for at, role in users)
        if self.dialect == "subscribe":
            return "\n".join([f"USERS {count}", *(f"{at}:AUTH:{role}" for at, role in users)])
        rows = [
            f"USER {index} name=x ip={at.replace(':', ' port=')} "
            f"role={role.replace('OBSERV', 'VIEW')}"
            for index, (at, role) in enumerate(users)
        ]
        head = [f"USERS count={count}"] * (not self.has("no-header"))
        return "\n".join(head + rows + ["OK users"] * (not self.has("no-end")))

    def drive(self, action):
        step = {"SPEED_UP": 5, "SLOW_DOWN": -5}.get(action, 0)
        turn = {"TURN_RIGHT": 1, "TURN_LEFT": -1}.get(action, 0) * (
            15 if self.dialect == "proto" else 90
        )
        if not (step or turn):
            return self.words["unknown"]
        top = 2000 if self.has("high-limit") else 1e9 if self.has("no-limit") else 60
        if self.has("jumps") and step > 0:
            self.speed = 99999
        elif not 0 <= self.speed + step <= top:
            quiet = self.has("stays-at-its-limits")
            return self.words["done" if quiet else "top" if step > 0 else "stopped"].format(action)
        self.speed += step
        turn //= 6 if self.has("small-turns") else 1
        if not (self.has("no-left") and turn < 0):
            self.heading = (self.heading + turn) % 360
        return self.words["done"].format(action)

    def fall_ill(self, client, line):
        if self.has("format-string") and client.role == "ADMIN" and "%n" in line:
            raise Died("SIGABRT")
        if (self.has("spin") or self.has("freeze")) and "%n" in line:
            raise Frozen(self.has("freeze"))
        if (self.has("overflow") and len(line) > 4096) or (self.has("brace") and "{0}" in line):
            raise Died("SIGSEGV")
        if self.has("no-password") and line == "AUTH:ADMIN":
            raise Died("SIGSEGV")
        if self.has("dies-at-login") and "adminpass" in line:
            raise Died("SIGSEGV")

    def takes_token(self, token):
        issued = [each.token for each in self.slots] if self.has("token-dies") else self.tokens
        issued = [each for each in issued if each][-1:] if self.has("one-token") else issued
        token = token.lower() if self.has("token-case") else token
        return not self.has("no-token") and (
            token in issued or (self.has("empty-token") and not token)
        )

    def answer(self, client, line):
        """The reply, and whether to close."""
        words, login_first = self.words, self.dialect in ("rfc", "token")
        self.fall_ill(client, line)
        if self.has("babble") and "\0" in line:
            return "Segmentation fault", False
        if self.has("list-and-close") and line == "USERS":
            return self.user_list().split("\n")[1], True
        if line == words.get("quit") or (self.has("blank-closes") and not line):
            return words.get("bye") if line else None, True
        if login := re.fullmatch(words["login"], line):
            keeps_its_role = line.startswith("SUBSCRIBE") and client.role == "ADMIN"
            client.role = "ADMIN" if login[1] or keeps_its_role else "OBSERVER"
            if self.has("role-by-slot") and login[1] and client.slot < len(self.slots):
                self.slots[client.slot].role = "ADMIN"
            client.token = f"{TOKEN[:-4]}{len(self.tokens):04}" if login[1] else client.token
            self.tokens.append(client.token)
            return words["admin" if login[1] else "observer"].replace(
                TOKEN, client.token or ""
            ), False
        if by_token := re.fullmatch(r"LOGIN ADMINTOKEN (.*)|AUTH token=(.*)", line):
            if not self.takes_token(token := by_token[1] or by_token[2] or ""):
                return "ERROR Invalid admin token" if login_first else words[
                    "bad login"
                ], login_first
            client.role = "ADMIN"
            return (
                "OK Admin logged in (by token)" if login_first else f"AUTH-OK token={token}",
                False,
            )
        if line.startswith(("AUTH", "LOGIN")) or (login_first and not client.role):
            return words["bad login"], login_first and not self.has("stays-open")
        if self.dialect == "colon" and line.startswith("PING:"):
            is_twice = self.has("hiccup") and not self.faults.remove("hiccup")
            return "PONG:\nPONG:" if is_twice else "PONG:", False
        if self.dialect == "proto" and (hello := re.fullmatch("HELLO ?([!-~]*)", line)):
            named = hello[1] or self.has("bare-hello")
            return f"OK hello {hello[1] or 'anon'}" if named else "ERROR 400 missing_name", False
        if self.dialect == "proto" and len(line) > 2048 and not self.has("no-too-long"):
            return "ERROR 400 too_long", True
        if re.fullmatch(words.get("list", "(?!)"), line):
            return self.user_list() if client.role == "ADMIN" else words["denied"], False
        if command := re.fullmatch(words["command"], line):
            allowed = client.role == "ADMIN" or self.has("trust" if client.role else "open-door")
            return self.drive(command[1].replace(" ", "_")) if allowed else words["denied"], False
        return words["unknown"], False
