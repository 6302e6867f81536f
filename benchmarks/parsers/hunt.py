"""Prints in how many of ten runs the strategies find each bug. It works with every release.

An older release has no samples and no invalid lines, so its own decoder stands in for those.
"""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from bugs import BUGS
from hypothesis import HealthCheck, Phase, given, seed, settings
from twisted.internet.testing import StringTransport

import twisted_vatp as vatp
from twisted_vatp import testing

SEEDS = range(10)
EXAMPLES = 100
IS_OLD = not hasattr(testing, "samples")


def load(name, bug=None):
    source = Path(__file__).with_name(f"{name}.py").read_text("utf-8")
    if bug and (name == "stream") == (bug.kind is None):
        if bug.old not in source:
            raise AssertionError(f"the bug {bug.name!r} does not apply")
        source = source.replace(bug.old, bug.new)
    exec(source, names := {})
    return names


def reader_of(dialect, sender):
    dialect = vatp.get_dialect(dialect)
    return dialect.client_codec() if sender == "server" else dialect.server_codec()


def old_samples(dialect, sender):
    def sample(message):
        data = reader_of(dialect, "client" if sender == "server" else "server").encode(message)
        reader = reader_of(dialect, sender)
        return data, [reader.decode(line) for line in data.splitlines()][-1]

    return testing.messages(dialect, sender).map(sample)


def is_refused(dialect, sender, line):
    with suppress(vatp.ProtocolError):
        reader_of(dialect, sender).decode(line)
        return False
    return True


def examples_of(strategy, number):
    """What Hypothesis gives a test that never fails. Any bug shows among the first of these."""
    found = []

    @seed(number)
    @settings(
        max_examples=EXAMPLES,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck) if IS_OLD else [HealthCheck.too_slow],
    )
    @given(strategy)
    def collect(example):
        found.append(example)

    collect()
    return found[:EXAMPLES]


def cases_of(dialect, sender, kind, number):
    """Samples, lines to refuse, and streams in packets."""
    if IS_OLD:
        valid, streams = old_samples(dialect, sender), testing.conversations(dialect, sender)
        damaged = examples_of(testing.nearly_valid_lines(dialect, sender), number)
        invalid = [line for line in damaged if is_refused(dialect, sender, line)]
    else:
        valid, streams = (
            testing.samples(dialect, sender, kind=kind),
            testing.sessions(dialect, sender),
        )
        invalid = []
        with suppress(ValueError):
            invalid = examples_of(testing.invalid_lines(dialect, sender, kind=kind), number)
    cut = [] if kind else examples_of(streams.flatmap(testing.packets), number)
    return examples_of(valid, number), invalid, cut


def agrees(parsed, message):
    if parsed is None or message is None:
        return parsed is message
    if isinstance(message, vatp.UserList):
        users = [(user.name, user.host, user.port, user.role.value) for user in message]
        return (parsed.get("users"), parsed.get("count")) == (users, message.count)
    meant = {name: getattr(message, name, None) for name in parsed}
    if isinstance(message, vatp.Refusal | vatp.Accepted):
        meant["ok"] = isinstance(message, vatp.Accepted)
    return all(
        value is None or parsed.get(name, value) == getattr(value, "value", value)
        for name, value in meant.items()
        if name in parsed
    )


def parse_message(parse, data):
    whole = {}
    for line in data.split(b"\n")[:-1]:
        if (part := parse(line)) is None:
            return None
        whole |= {**part, "users": whole.get("users", []) + part.get("users", [])}
    return whole


def written(stream, parse, pieces):
    protocol = stream(parse)
    protocol.makeConnection(StringTransport())
    for piece in pieces:
        protocol.dataReceived(piece)
    return protocol.transport.value()


def checks_of(parse, stream):
    """What a user's three tests would demand: of a sample, of a bad line, and of packets."""

    def reads(sample):
        return agrees(parse_message(parse, sample[0]), sample[1])

    def refuses(line):
        return written(stream, parse, [line + b"\n"]) == b"bad line\n"

    def does_not_mind_the_cuts(pieces):
        lines = [line + b"\n" for line in b"".join(pieces).split(b"\n")[:-1]]
        return written(stream, parse, pieces) == written(stream, parse, lines)

    return reads, refuses, does_not_mind_the_cuts


def passes(check, example):
    with suppress(Exception):
        return check(example)
    return False


@cache
def sound_cases(*key):
    """The cases that the correct parser passes, and one that it does not: a false alarm."""
    parse, stream = load(key[0])["reply" if key[1] == "server" else "request"], load("stream")
    checks, sound, alarm = checks_of(parse, stream["Stream"]), [], None
    for check, examples in zip(checks, cases_of(*key), strict=True):
        sound.append([each for each in examples if passes(check, each)])
        alarm = alarm or next((repr(each) for each in examples if each not in sound[-1]), None)
    return sound, alarm


def hunt(*, with_kind):
    """For each bug, the runs that found it; and the alarms."""
    found, alarms = {}, {}
    for bug in BUGS:
        kind = getattr(vatp, bug.kind, type(None)) if with_kind and bug.kind else None
        parse = load(bug.dialect, bug)["reply" if bug.sender == "server" else "request"]
        checks, runs = checks_of(parse, load("stream", bug)["Stream"]), 0
        for number in SEEDS:
            key = bug.dialect, bug.sender, kind, number
            cases, alarms[key] = sound_cases(*key)
            pairs = zip(checks, cases, strict=True)
            runs += not all(passes(check, each) for check, examples in pairs for each in examples)
        found[f"{bug.dialect} {bug.sender}: {bug.name}"] = runs
    return found, [*alarms.values()]


results = {"any kind": hunt(with_kind=False)}
print(json.dumps(results if IS_OLD else results | {"with kind=": hunt(with_kind=True)}))
