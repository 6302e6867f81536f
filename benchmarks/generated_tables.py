"""Random tables of every shape, and the frames that are hardest for them to read.

It uses only what the release with the first tables has, so that revisions can be compared.
"""

from contextlib import suppress
from random import Random

SEPARATORS = [" ", " ", " ", "|", ";", ",", ":", "-", "x", " - ", ", ", " and ", "/", "."]
FRAMINGS = [
    *(["Delimiter()"] * 4),
    r"Delimiter('\r\n')",
    "Delimiter('##')",
    "Blocks()",
    "Length(2)",
    "Length('{length}:', ending=',')",
    "FixedSize(2000)",
    "FixedSize(200, padding=' ')",
    "NoTerminator()",
]
FORMATS = {
    "speed": ["", "", "", ":.2f", ":6.1f", ":d"],
    "battery": ["", "", ":03d", ":4"],
    "heading": ["", "", ":d", ":6"],
    "action": ["", "", "", ":12"],
    "user": ["", "", "", ":10"],
    "name": ["", "", "", ":8"],
    "text": ["", "", ":20"],
}
FIELDS = [
    "'timestamp': iso_time()",
    "'timestamp': time_format('%Y-%m-%d %H:%M:%S')",
    "'action': actions('SPEED UP', 'SLOW DOWN', 'LEFT', 'RIGHT', stop='STOP')",
    "'heading': compass('N', 'E', 'S', 'W')",
    "'speed': number(2, unit=3.6)",
    "'token': text().or_else('-')",
]


def source_of_a_table(random):
    """Python source that sets ``dialect``. It may have a mistake, and then raises ValueError."""
    gap = random.choice(SEPARATORS)

    def some(*items):
        return [item for item in items if random.random() < 0.5]

    def field(name):
        return f"{{{name}{random.choice(FORMATS.get(name, ['']))}}}"

    def spelled(word, *names):
        shape = random.choice(["plain"] * 4 + ["pairs", "lines", "units"]) if names else "plain"
        if shape == "plain":
            return gap.join([word, *map(field, names), *some("END")[: len(names)]])
        if shape == "units":
            units = ["km/h", "%", " C", "", ""]
            return word + "".join(f"{gap}{field(name)}{random.choice(units)}" for name in names)
        keyed = [(name.strip(".") or "x", field(name)) for name in names]
        if shape == "pairs":
            return f"{word} " + gap.join(f"{key}={value}" for key, value in keyed)
        return word + "".join(f"\n{key.title()}: {value}" for key, value in keyed)

    def row(word, kind, *names):
        return f"Row({spelled(word, *names)!r}, {kind})"

    stamps = some("timestamp", "token", "user", "...")
    values = ["speed", "battery", *some("temperature", "heading", "timestamp", "turn", "rpm")]
    entry = random.choice([":", " ", "@", "-"]).join(map(field, ["name", *some("host", "port")]))
    head = gap.join(["ALL", *map(field, some("count"))])
    users = random.choice(
        [
            f"Users({head + gap + '{users}'!r}, each={entry!r}, between=',')",
            f"Users({head + chr(10) + '{users}'!r}, each={'- ' + entry!r})",
            f"Users({head + chr(10) + '{users}' + chr(10) + 'FIN'!r}, each={entry!r})",
        ]
    )
    requests = [
        row("IN", "Login", *some("role"), "user", "password"),
        row("MOVE", "Command", *stamps, "action"),
        row("WHO", "ListUsers", *stamps),
        *some(row("READ", "Poll", *stamps), row("HI", "Hello", "name"), row("BYE", "Quit")),
    ]
    replies = [
        row("DATA", "Telemetry", *values),
        row("KEY", "LoggedIn", *some("role"), "token"),
        *some(row("MOVED", "Accepted", "action", *some("speed", "heading"))),
        *some(row("HELLO", "Welcome", "server", *some("role"))),
        users,
        row("OK", "Done"),
        row("NO", "Refusal", *some("timestamp"), "text"),
    ]
    fields = [*random.sample(FIELDS, 2), *["'rpm': number()"] * ("rpm" in values)]
    return (
        f"dialect = Dialect('made', requests=[{', '.join(requests)}],"
        f" replies=[{', '.join(replies)}], fields={{{', '.join(fields)}}},"
        f" framing={random.choice(FRAMINGS)}, strict={random.random() < 0.2})"
    )


def load(source, package="twisted_vatp"):
    exec(f"from {package} import *\nfrom {package}.tables import *\n{source}", made := {})
    return made["dialect"]


def tables(count, seed=0):
    """So many tables that load, each with its source."""
    random = Random(seed)
    while count:
        with suppress(ValueError):
            source = source_of_a_table(random)
            dialect = load(source)
            count -= 1
            yield source, dialect


def hard_frames(frame, size, random):
    """Frames of about ``size`` bytes that begin as a good one does, and then repeat themselves."""
    for _ in range(12):
        at = random.randrange(len(frame) + 1)
        near = frame[max(0, at - random.randint(1, 6)) : at] or b" "
        run = random.choice([b" ", b" ", b"x", b"1", b"1 ", b"a\n", frame, near, near])
        yield frame[:at] + run * (size // len(run)) + random.choice([b"x", b"1,5", b"", frame[at:]])
