"""The judges of the process that ``--run`` has started."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from ..history.events import Kind, Usage
from . import advice
from .case import Case
from .judgement import Judgement, as_warning, failed, passed, unknown
from .service import LIFETIME

_BUSY = 0.2
_FEWEST_CLIENTS = 20
# What grows by less than this for each client may be a cache, or an allocator's reserve.
_LEAKS = {
    "threads": (0.5, "{:.1f} threads", advice.THREAD_LEAK),
    "descriptors": (0.5, "{:.1f} descriptors", advice.DESCRIPTOR_LEAK),
    "address_space": (500_000, "{:,.0f} bytes of address space", advice.STACK_LEAK),
    "memory": (2000, "{:,.0f} bytes of memory", advice.MEMORY_LEAK),
}

_Sample = tuple[float, Usage]


def _spans(case: Case, mark: str) -> list[tuple[_Sample, _Sample]]:
    samples = [(e.time, e.detail) for e in case.events(Kind.USAGE) if isinstance(e.detail, Usage)]
    return list(pairwise(each for each in samples if case.mark_at(each[0]) == mark))


def busy_loop(case: Case) -> Iterator[Judgement]:
    """A runtime may be busy for a moment after its start, so one quiet span is a pass."""
    shares = [
        (after.cpu_seconds - before.cpu_seconds) / (end - start)
        for (start, before), (end, after) in _spans(case, "busy-loop")
    ]
    if shares and min(shares) < _BUSY:
        yield passed("busy-loop")
    elif len(shares) > 2:
        why = f"with nothing to do, the server uses {min(shares):.0%} of a processor"
        yield as_warning(failed("busy-loop", why, None, "it sleeps", advice.BUSY_LOOP))


def leaks(case: Case) -> Iterator[Judgement]:
    """A leak grows alike in each round of clients. The first round only warms the server up."""
    rounds = [
        (before, after, sum(start <= each.opened < end for each in case.connections))
        for (start, before), (end, after) in _spans(case, LIFETIME)[1:]
    ]
    if len(rounds) < 2 or min(clients for *_, clients in rounds) < _FEWEST_CLIENTS:
        return
    for name, (least, words, usual) in _LEAKS.items():
        growths = [(getattr(b, name) - getattr(a, name)) / clients for a, b, clients in rounds]
        if name == "memory":  # A runtime with a large heap takes its memory in large steps.
            least = max(least, rounds[0][0].memory / 5000)
        if least <= min(growths) and max(growths) < 2 * min(growths):
            why = f"the server keeps {words.format(min(growths))} for each client that has left"
            yield as_warning(failed("leaks", why, None, "it gives them back", usual))
            return
        if least <= min(growths):
            yield unknown("leaks", f"its {name.replace('_', ' ')} grew, but not evenly")
            return
    yield passed("leaks")


def sanitizer(case: Case) -> Iterator[Judgement]:
    for event in (each for each in case.transcript.events if each.kind is Kind.OUTPUT):
        report = event.data.decode(errors="replace")
        yield failed("sanitizer", report, None, "no report", advice.UNDEFINED, cause=event.detail)
    if any(isinstance(e.detail, Usage) and e.detail.is_sanitized for e in case.events(Kind.USAGE)):
        yield passed("sanitizer")
