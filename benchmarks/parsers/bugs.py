"""Ordinary bugs. Each replaces some text in one of the correct files beside this one."""

from typing import NamedTuple


class Bug(NamedTuple):
    name: str
    dialect: str
    sender: str
    kind: str | None
    """The kind of message whose parser has it. None means that it is in stream.py."""
    old: str
    new: str


def bugs(dialect, sender, kind, *each):
    return [Bug(name, dialect, sender, kind, old, new) for name, old, new in each]


BUGS = [
    *bugs(
        "rfc", "server", "Telemetry",
        ("refuses further fields", "len(fields) < 4", "len(fields) != 4"),
        ("fails on a missing field", "len(fields) < 4", "False"),
        ("takes nan for a speed", "not math.isfinite(speed)", "False"),
        ("takes inf for a temperature", "not math.isfinite(temperature)", "math.isnan(temperature)"),
        ("takes a negative speed", "speed < 0", "False"),
        ("refuses a speed of 0", "speed < 0", "speed <= 0"),
        ("refuses a full battery", "battery <= 100", "battery < 100"),
        ("refuses an empty battery", "0 <= battery", "0 < battery"),
        ("takes a battery over 100", "0 <= battery <= 100", "0 <= battery"),
        ("loses the temperature's sign", "float(fields[2])", "abs(float(fields[2]))"),
        ("cuts the speed's decimals", "float(fields[0])", "float(fields[0]) // 1"),
        ("takes any heading", "word(HEADINGS, fields[3])", "HEADINGS.get(fields[3], 0)"),
        ("has west for south", '"SOUTH": 180', '"SOUTH": 270'),
    ),
    *bugs(
        "rfc", "server", "UserList",
        ("knows no IPv6", r"\[[0-9a-f:]+\]|", ""),
        ("wants names of letters and digits", "[^-:]+", "[A-Za-z0-9]+"),
        ("fails on an empty list", "while at < len(entries)", "while at < len(entries) or not at"),
        ("keeps ten users", '"users": found', '"users": found[:10]'),
        ("takes any port", " or int(entry[4]) > 65535", ""),
    ),
    *bugs(
        "rfc", "server", "Refusal",
        ("splits a text at each colon", 'text = data.split(":", 1)', 'text = data.split(":")'),
        ("splits a reply at each pipe", '"utf-8").split("|", 1)', '"utf-8").split("|")'),
        ("decodes replies as ASCII", '"utf-8"', '"ascii"'),
        ("formats a text with %", '"text": text}', '"text": text % ()}'),
        ("does not know ERROR", ', "ERROR": False', ""),
    ),
    *bugs(
        "rfc", "server", "NoneType",
        ("refuses unknown types", "    return None\n", "    raise ValueError\n"),
    ),
    *bugs(
        "rfc", "client", "Login",
        ("splits a password at colons", 'data.split(":", 2)', 'data.split(":")'),
        ("decodes a login as Latin-1", "line.decode()", 'line.decode("latin-1")'),
        ("takes an empty password", "not (user and password)", "not user"),
        ("cuts a long password", '"password": password', '"password": password[:63]'),
        ("takes any role", "word(ROLES, role)", 'ROLES.get(role, "observer")'),
    ),
    *bugs(
        "rfc", "client", "Command",
        ("matches a command's start", "data in ACTIONS", "data.startswith((*ACTIONS,))"),
        ("does not know RECHARGE", ', "RECHARGE"', ""),
    ),
    *bugs(
        "proto", "server", "Telemetry",
        ("fails on a missing key", '"speed", "battery", "temp"', '"speed", "temp"'),
        ("takes inf for a number", "math.isfinite(value) and ", ""),
        ("refuses frost", 'number(values["temp"])', 'number(values["temp"], 0)'),
        ("keeps a heading in a byte", '["heading"], 0, 360)', '["heading"], 0, 360) % 256'),
        ("takes any heading", '["heading"], 0, 360)', '["heading"])'),
        ("drops the milliseconds", 'int(values["ts"])', 'int(values["ts"]) // 1000 * 1000'),
        ("keeps seconds in 31 bits", 'int(values["ts"])', 'int(values["ts"]) % (1000 << 31)'),
        ("skips bad UTF-8", 'decode("utf-8")', 'decode("utf-8", "ignore")'),
    ),
    *bugs(
        "proto", "server", "UserList",
        ("keeps a port in 15 bits", '["port"], 0, 65535)', '["port"], 0, 32767)'),
        ("cuts a name short", 'values["name"],', 'values["name"][:16],'),
        ("does not know VIEWER", '"VIEWER"', '"OBSERVER"'),
    ),
    *bugs(
        "proto", "server", "Greeted",
        ("keeps a name's first word", 'data.split(" ", 1)[1]', 'data.split(" ")[1]'),
    ),
    *bugs(
        "proto", "client", "Login",
        ("splits a password at spaces", 'rest.split(" ", 1)', 'rest.split(" ")'),
        ("lowers a password", '"password": password', '"password": password.lower()'),
        ("strips a password's quotes", '"password": password', '"password": password.strip("\\"")'),
    ),
    *bugs(
        "proto", "client", "Hello",
        ("takes a hello with no name", '"HELLO" and rest', '"HELLO"'),
    ),
    *bugs(
        "proto", "client", "Command",
        ("takes any action", "rest in ACTIONS", "rest"),
    ),
    *bugs(
        "colon", "server", "Telemetry",
        ("has no minus in its pattern", r"(-?\d+", r"(\d+"),
        ("has two digits for a speed", r'r"(\d+\.\d)', r'r"(\d{1,2}\.\d)'),
        ("has two digits for a battery", r"\d{1,3}", r"\d{1,2}"),
        ("takes an extra field", "READING.fullmatch", "READING.match"),
        ("takes a battery of 101", "> 100", "> 101"),
    ),
    *bugs(
        "colon", "server", "UserList",
        ("splits an IPv6 address", 'entry.rsplit(":", 2)', 'entry.split(":")'),
        ("fails on a list of none", 'count, *entries = data.split(",")', 'count, entries = data.split(",", 1); entries = entries.split(",")'),
        ("takes an empty host", "host and 0 <=", "0 <="),
    ),
    *bugs(
        "colon", "client", "Login",
        ("splits a password at colons", 'rest.split(":", 1)', 'rest.split(":")'),
        ("takes an empty password", '"ADMIN" and password', '"ADMIN"'),
    ),
    *bugs(
        "colon", "client", "Ping",
        ("refuses a ping's payload", 'verb in ("PING", "DISCONNECT")', '(verb, rest) == ("PING", "") or verb == "DISCONNECT"'),
    ),
    *bugs(
        "rfc", "server", None,
        ("decodes each packet alone", "(self.buffer + data)", "(self.buffer + data.decode().encode())"),
        ("keeps no buffer", "(self.buffer + data)", "data"),
        ("lets a bad line's error escape", "except ValueError", "except KeyError"),
    ),
    *bugs(
        "proto", "client", None,
        ("reads one line of a packet", "in lines:", "in lines[:1]:"),
        ("strips each packet", "+ data)", '+ data.strip(b" "))'),
        ("replaces half a character", "+ data)", '+ data.decode(errors="replace").encode())'),
    ),
]  # fmt: skip
