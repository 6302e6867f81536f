"""A parser of ``colon`` by hand. Each function gives a dict."""

import re

HEADINGS = {"FORWARD": 0, "RIGHT": 90, "BACKWARD": 180, "LEFT": 270}
ACTIONS = ["SPEED_UP", "SLOW_DOWN", "TURN_LEFT", "TURN_RIGHT", "RECHARGE"]
READING = re.compile(r"(\d+\.\d),(\d{1,3}),(-?\d+\.\d),([A-Z]+)")


def reading(data):
    found = READING.fullmatch(data)
    if not found or int(found[2]) > 100 or found[4] not in HEADINGS:
        raise ValueError("bad reading")
    speed, battery, temperature = float(found[1]), int(found[2]), float(found[3])
    heading = HEADINGS[found[4]]
    return {"speed": speed, "battery": battery, "temperature": temperature, "heading": heading}


def client(entry):
    host, port, role = entry.rsplit(":", 2)
    if not (host and 0 <= int(port) <= 65535):
        raise ValueError("bad address")
    if role not in ("ADMIN", "OBSERVER"):
        raise ValueError("unknown role")
    return None, host.strip("[]"), int(port), role.lower()


def reply(line):
    kind, data = line.decode("utf-8").split(":", 1)
    if kind == "TELEMETRY":
        return reading(data)
    if kind == "CLIENTS":
        count, *entries = data.split(",")
        if not count.isdigit():
            raise ValueError("bad count")
        return {"count": int(count), "users": [client(each) for each in entries]}
    if kind in ("AUTH", "CMD"):
        status, text = data.split(":", 1)
        if kind == "AUTH" and status == "OK" and text not in ("ADMIN", "OBSERVER"):
            raise ValueError("unknown role")
        return {"ok": status == "OK", "text": text}
    if kind in ("PONG", "ERROR", "DISCONNECT"):
        return {}
    raise ValueError("unknown reply")


def request(line):
    verb, rest = line.decode().split(":", 1)
    if verb == "AUTH":
        role, password = rest.split(":", 1)
        if role == "ADMIN" and password:
            return {"password": password}
        if role == "OBSERVER":
            return {}
    if verb == "CMD" and rest in ACTIONS:
        return {"action": rest.lower().replace("_", "-")}
    if verb in ("PING", "DISCONNECT") or (verb, rest) == ("CMD", "LIST_CLIENTS"):
        return {}
    raise ValueError("unknown request")
