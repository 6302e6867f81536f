"""Checks of what the server broadcasts."""

from __future__ import annotations

import re
from itertools import pairwise
from statistics import median

from .._probe.probe import Probe
from .._support.text import quote
from .._wire.abilities import SAMPLE_READING
from .._wire.errors import ProtocolError
from .._wire.messages import Poll, Telemetry, Unsubscribe, Unsubscribed
from .._wire.readings import as_received, names_in
from .examination import Examination
from .verdicts import Failed, Skipped, expect, ours

_TOLERANCE = 0.15
_JITTER = 0.03


async def telemetry(exam: Examination) -> None:
    probe = exam.watchers[0]
    exam.progress(f"waiting for telemetry, due every {exam.interval:g} s")
    await _expect_reading(exam, probe, "no telemetry came")


async def poll(exam: Examination) -> None:
    exam.need_to_ask(Poll(), "polling")
    probe = await exam.anyone()
    expect(probe, await exam.ask(probe, Poll()), SAMPLE_READING)


async def unsubscribe(exam: Examination) -> None:
    exam.need_to_ask(Unsubscribe(), "unsubscribing")
    watcher, probe = _heard_from(exam), await exam.anyone()
    expect(probe, await exam.ask(probe, Unsubscribe()), Unsubscribed())
    known = len(probe.readings)
    await exam.next_reading(watcher)
    if await probe.until(lambda: len(probe.readings) > known, min(1, exam.interval / 2)):
        raise Failed("readings still come", probe, "no more readings", probe.readings[-1].data)


async def telemetry_period(exam: Examination) -> None:
    if not exam.watchers[0].pushed:
        raise Skipped(f"{exam.dialect.name} sends a reading only when asked")
    probe = _heard_from(exam)
    exam.progress("timing the telemetry")
    # The first gap does not count: some servers send a reading with the login.
    wanted = max(3, min(12, round(2 / exam.interval)))
    await probe.until(lambda: len(probe.readings) >= wanted, wanted * exam.interval + exam.timeout)
    gaps = [b.time - a.time for a, b in pairwise(probe.readings[1:])]
    expected = f"a reading every {exam.interval:g} s (see --interval)"
    received = b"".join(reading.data for reading in probe.readings[:3])
    if not gaps:
        raise Failed(f"only {len(probe.readings)} reading(s) came", probe, expected, received)
    period = median(gaps)
    if abs(period - exam.interval) > _TOLERANCE * exam.interval + _JITTER:
        exam.interval = period  # so that the later checks wait long enough
        raise Failed(f"a reading comes every {period:.2f} s", probe, expected, received)


async def observer_telemetry(exam: Examination) -> None:
    exam.need_observer()
    _heard_from(exam)
    for probe in exam.observers:
        await _expect_reading(exam, probe, "an observer gets no telemetry")


async def several_clients(exam: Examination) -> None:
    _heard_from(exam)
    for probe in exam.watchers[1:]:
        await _expect_reading(exam, probe, "a second client gets no telemetry")


async def telemetry_format(exam: Examination) -> None:
    probe = _heard_from(exam)
    carried = names_in(as_received(exam.dialect, SAMPLE_READING))
    pattern = exam.dialect.rules.telemetry_pattern
    expected = f"the like of {quote(ours(exam.dialect, SAMPLE_READING))}"
    for reading in probe.readings:
        if isinstance(reading.message, ProtocolError):
            raise Failed(str(reading.message), probe, expected, reading.data)
        assert isinstance(reading.message, Telemetry)
        for name in carried:
            if name not in names_in(reading.message):
                raise Failed(f"the {name} is missing", probe, expected, reading.data)
        if pattern and not re.fullmatch(pattern.encode(), reading.data.strip()):
            why = "a value is not written as the specification says"
            raise Failed(why, probe, expected, reading.data)


def _heard_from(exam: Examination) -> Probe:
    probe = exam.watchers[0]
    if not probe.readings:
        raise Skipped("no telemetry came")
    return probe


async def _expect_reading(exam: Examination, probe: Probe, complaint: str) -> None:
    if not (probe.readings or await exam.next_reading(probe)):
        example = quote(ours(exam.dialect, SAMPLE_READING))
        raise Failed(complaint, probe, f"the like of {example}, every {exam.interval:g} s")
