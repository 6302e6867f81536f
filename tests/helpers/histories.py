"""Histories that are written by hand, one event to a line.

`1> LINE` is a line from client 1, and `1< LINE` is one to it. A `~` at the end leaves out the
newline. `1 closes` and `1 is closed` end a connection, `wait 2` lets seconds pass, and `mark NAME`
says which check follows.
"""

import re
from math import inf

from twisted_vatp._tools.history.events import Event, Kind
from twisted_vatp._tools.history.transcript import Transcript

_ENDS = {"closes": Kind.CLIENT_CLOSE, "is closed": Kind.SERVER_CLOSE, "waits": Kind.TIMEOUT}


def history(script):
    events, time, opened = [], 0.0, set()
    for line in filter(None, map(str.strip, script.split("\n"))):
        time += 0.01
        if found := re.fullmatch(r"wait (\S+)", line):
            time += float(found[1])
        elif found := re.fullmatch(r"mark (\S+)", line):
            events.append(Event(time, Kind.MARK, detail=found[1]))
        else:
            number, side, text = re.fullmatch(r"(\d+)([<>]?) ?(.*)", line, re.DOTALL).groups()
            if number not in opened:
                opened.add(number)
                events.append(Event(time - 0.005, Kind.OPEN, int(number)))
            if side:
                data = text[:-1] if text.endswith("~") else text + "\n"
                kind = Kind.CLIENT if side == ">" else Kind.SERVER
                events.append(Event(time, kind, int(number), data.replace("¶", "\n").encode()))
            else:
                events.append(Event(time, _ENDS[text], int(number)))
    return events


def transcript(dialect, script):
    read = Transcript(dialect, history(script))
    read.advance(inf)
    return read
