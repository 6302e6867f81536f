"""A parser of ``rfc`` by hand. Each function gives a dict, or None for a line to pass over."""

import math
import re

HEADINGS = {"NORTH": 0, "EAST": 90, "SOUTH": 180, "WEST": 270}
ROLES = {"ADMIN": "admin", "OBSERVER": "observer"}
ACTIONS = {"SPEED UP", "SLOW DOWN", "TURN LEFT", "TURN RIGHT", "RECHARGE"}
USER = re.compile(r"([^-:]+)-(\w+)-(\[[0-9a-f:]+\]|[\d.]+):(\d+)(?::|$)")


def word(table, text):
    if text not in table:
        raise ValueError("unknown word")
    return table[text]


def reading(data):
    fields = data.split(":")
    if len(fields) < 4:
        raise ValueError("a field is missing")
    speed, battery, temperature = float(fields[0]), int(fields[1]), float(fields[2])
    if not math.isfinite(speed):
        raise ValueError("no speed")
    if not math.isfinite(temperature):
        raise ValueError("no temperature")
    if speed < 0:
        raise ValueError("negative speed")
    if not 0 <= battery <= 100:
        raise ValueError("battery out of range")
    heading = word(HEADINGS, fields[3])
    return {"speed": speed, "battery": battery, "temperature": temperature, "heading": heading}


def users(data):
    count, _, entries = data.partition(":")
    found, at = [], 0
    while at < len(entries):
        if not (entry := USER.match(entries, at)) or int(entry[4]) > 65535:
            raise ValueError("bad entry")
        found.append((entry[1], entry[3].strip("[]"), int(entry[4]), word(ROLES, entry[2])))
        at = entry.end()
    if int(count) < 0:
        raise ValueError("bad count")
    return {"count": int(count), "users": found}


def reply(line):
    kind, data = line.decode("utf-8").split("|", 1)
    if kind == "TELEM":
        return reading(data)
    if kind == "LIST":
        return users(data)
    if kind == "RESP":
        status, text = data.split(":", 1)
        return {"ok": word({"OK": True, "DENIED": False, "ERROR": False}, status), "text": text}
    return None


def request(line):
    verb, data = line.decode().split("|", 1)
    if verb == "AUTH":
        role, user, password = data.split(":", 2)
        if not (user and password):
            raise ValueError("an empty part")
        return {"role": word(ROLES, role), "user": user, "password": password}
    if verb == "CMD" and data in ACTIONS:
        return {"action": data.lower().replace(" ", "-")}
    if verb == "CMD" and data == "LIST USERS":
        return {}
    raise ValueError("unknown request")
