"""What reading one line costs: with a table, with the `parse` library, and by hand."""

from datetime import datetime, timezone
from random import Random
from timeit import Timer

import parse

from twisted_vatp import Telemetry, get_dialect

POINTS = {"NORTH": 0, "EAST": 90, "SOUTH": 180, "WEST": 270}


def split_positional(line):
    speed, battery, temperature, heading = line.decode().removeprefix("TELEM|").split(":")
    return float(speed), int(battery), float(temperature), POINTS[heading]


def split_pairs(line):
    pairs = dict(pair.split("=") for pair in line.decode().split()[1:])
    whole = int(pairs["battery"]), int(pairs["heading"]), int(pairs["ts"])
    return float(pairs["speed"]), float(pairs["temp"]), *whole


ROWS = {
    "a positional row": (
        "rfc",
        "TELEM|{speed:f}:{battery:d}:{temp:f}:{heading:l}",
        split_positional,
    ),
    "pairs": (
        "proto",
        "DATA speed={speed:f} battery={battery:d} temp={temp:f} heading={heading:d} ts={ts:d}",
        split_pairs,
    ),
}


def readings(count):
    """They all differ, so that no cache could help."""
    random = Random(0)
    for _ in range(count):
        time = datetime.fromtimestamp(random.uniform(1.7e9, 1.8e9), timezone.utc)
        values = random.uniform(0, 120), random.randrange(101), random.uniform(-10, 50)
        yield Telemetry(*values, random.randrange(360), time)


def costs(name, format, by_hand):
    """The least seconds for a line, over short rounds that take turns: ours, parse's, by hand."""
    dialect, parser = get_dialect(name), parse.compile(format)
    lines = [dialect.server_codec().encode(each)[:-1] for each in readings(200)]
    readers = [dialect.client_codec().decode, lambda line: parser.parse(line.decode()), by_hand]
    if not all(read(line) for read in readers for line in lines):
        raise AssertionError("a line was not read")
    timers = [Timer(lambda read=read: [*map(read, lines)]) for read in readers]
    rounds = [[timer.timeit(1) / len(lines) for timer in timers] for _ in range(100)]
    return [min(column) for column in zip(*rounds, strict=True)]
