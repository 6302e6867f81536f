"""A parser of ``proto`` by hand. Each function gives a dict."""

import math
from datetime import datetime, timedelta, timezone

EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
ROLES = {"ADMIN": "admin", "VIEWER": "observer"}
ACTIONS = ["SPEED_UP", "SLOW_DOWN", "TURN_LEFT", "TURN_RIGHT", "RECHARGE"]


def pairs(data, *needed):
    values = dict(pair.split("=", 1) for pair in data.split(" "))
    if any(key not in values for key in needed):
        raise ValueError("a key is missing")
    return values


def number(text, low=-math.inf, high=math.inf):
    value = float(text)
    if not (math.isfinite(value) and low <= value <= high):
        raise ValueError("out of range")
    return value


def role(text):
    if text not in ROLES:
        raise ValueError("unknown role")
    return ROLES[text]


def reading(data):
    values = pairs(data, "speed", "battery", "temp", "heading", "ts")
    return {
        "speed": number(values["speed"], 0),
        "battery": number(values["battery"], 0, 100),
        "temperature": number(values["temp"]),
        "heading": number(values["heading"], 0, 360),
        "timestamp": EPOCH + timedelta(milliseconds=int(values["ts"])),
    }


def user(data):
    index, rest = data.split(" ", 1)
    values = pairs(rest, "name", "ip", "port", "role")
    number(index, 0)
    port = int(number(values["port"], 0, 65535))
    return {"users": [(values["name"], values["ip"], port, role(values["role"]))]}


def reply(line):
    verb, _, data = line.decode("utf-8").partition(" ")
    if verb == "DATA":
        return reading(data)
    if verb == "USER":
        return user(data)
    if verb == "USERS":
        return {"count": int(number(pairs(data, "count")["count"], 0)), "users": []}
    if verb == "ROLE":
        return {"role": role(data)}
    if verb == "WELCOME" and data.endswith(" PROTO 1.0") and data[0] != " ":
        return {"server": data.removesuffix(" PROTO 1.0")}
    if verb == "OK" and data.startswith("hello ") and data != "hello ":
        return {"name": data.split(" ", 1)[1]}
    if (verb == "ACK" and data) or (verb == "OK" and data in ("auth", "bye", "users")):
        return {"ok": True}
    if verb in ("NACK", "ERROR") and data:
        return {"ok": False}
    raise ValueError("unknown reply")


def request(line):
    verb, _, rest = line.decode().partition(" ")
    if verb == "AUTH":
        name, password = rest.split(" ", 1)
        if not (name and password):
            raise ValueError("an empty part")
        return {"user": name, "password": password}
    if verb == "HELLO" and rest:
        return {"name": rest}
    if verb == "CMD" and rest in ACTIONS:
        return {"action": rest.lower().replace("_", "-")}
    if verb in ("USERS", "BYE") and not rest:
        return {}
    raise ValueError("unknown request")
