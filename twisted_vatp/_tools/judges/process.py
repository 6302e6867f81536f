"""The judges of the process that ``--run`` has started."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from ..history.events import Measured, Reported
from .case import Case
from .judgement import Judgement, as_warning, failed, passed, unknown

_BUSY = 0.2
_FEWEST_CLIENTS = 20
# What grows by less than this for each client may be a cache, or an allocator's reserve.
_LEAKS = {
    "processes": (
        0.5,
        "{:.1f} processes",
        "A child does not end, or nobody waits for it: call signal(SIGCHLD, SIG_IGN).",
    ),
    "threads": (0.5, "{:.1f} threads", "A client's thread does not end when its client has left."),
    "descriptors": (
        0.5,
        "{:.1f} descriptors",
        "A socket or a log file is not closed when its client has left.",
    ),
    "address_space": (
        500_000,
        "{:,.0f} bytes of address space",
        "A thread that is neither joined nor detached keeps its stack: call pthread_detach().",
    ),
    "memory": (2000, "{:,.0f} bytes of memory", None),
}


def busy_loop(case: Case) -> Iterator[Judgement]:
    """A runtime may be busy for a moment after its start, so one quiet span is a pass."""
    total_at = case.situations.total_at
    shares = [
        (after.usage.cpu_seconds - before.usage.cpu_seconds) / (after.time - before.time)
        for before, after in pairwise(case.events(Measured))
        if total_at(before.time) == total_at(after.time)
    ]
    if shares and min(shares) < _BUSY:
        yield passed()
    elif len(shares) > 2:
        why = f"with nothing to do, the server uses {min(shares):.0%} of a processor"
        yield as_warning(failed(why, None, "it sleeps"))


def leaks(case: Case) -> Iterator[Judgement]:
    """A leak grows alike in each round of clients. The first round only warms the server up."""
    situations = case.situations
    samples = [each for each in case.events(Measured) if not situations.open_at(each.time)]
    rounds = [
        (before.usage, after.usage, clients)
        for before, after in pairwise(samples)
        if (clients := situations.total_at(after.time) - situations.total_at(before.time))
    ][1:]
    if len(rounds) < 2 or min(clients for *_, clients in rounds) < _FEWEST_CLIENTS:
        return
    for name, (least, words, advice) in _LEAKS.items():
        growths = [(getattr(b, name) - getattr(a, name)) / clients for a, b, clients in rounds]
        if name == "memory":  # A runtime with a large heap takes its memory in large steps.
            least = max(least, rounds[0][0].memory / 5000)
        if least <= min(growths) and max(growths) < 2 * min(growths):
            why = f"the server keeps {words.format(min(growths))} for each client that has left"
            yield as_warning(failed(why, None, "it gives them back", advice=advice))
            return
        if least <= min(growths):
            yield unknown(f"its {name.replace('_', ' ')} grew, but not evenly")
            return
    yield passed()


def sanitizer(case: Case) -> Iterator[Judgement]:
    for event in case.transcript.events:
        if isinstance(event, Reported):
            yield failed(event.text, None, "no report", cause=event.place or None)
    if any(each.usage.is_sanitized for each in case.events(Measured)):
        yield passed()
