"""Histories that are written by hand, one event to a line.

`1> LINE` is a line from client 1, and `1< LINE` is one to it. A `~` at the end leaves out the
newline. `1 closes` and `1 is closed` end a connection, `wait 2` lets seconds pass.
"""

import re
from math import inf

from twisted_vatp._tools.history.events import Closed, GaveUp, Opened, Packet
from twisted_vatp._tools.history.transcript import Transcript

_ENDS = {"closes": (Closed, "client"), "is closed": (Closed, "server"), "waits": (GaveUp,)}


def history(script):
    events, time, opened = [], 0.0, set()
    for line in filter(None, map(str.strip, script.split("\n"))):
        time += 0.01
        if found := re.fullmatch(r"wait (\S+)", line):
            time += float(found[1])
        else:
            number, side, text = re.fullmatch(r"(\d+)([<>]?) ?(.*)", line, re.DOTALL).groups()
            if number not in opened:
                opened.add(number)
                events.append(Opened(time - 0.005, int(number)))
            if side:
                data = text[:-1] if text.endswith("~") else text + "\n"
                sender = "client" if side == ">" else "server"
                events.append(Packet(time, int(number), sender, data.replace("¶", "\n").encode()))
            else:
                event, *details = _ENDS[text]
                events.append(event(time, int(number), *details))
    return events


def transcript(dialect, script):
    read = Transcript(dialect, history(script))
    read.advance(inf)
    return read
