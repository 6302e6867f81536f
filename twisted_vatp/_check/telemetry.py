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
from . import advice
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
    watcher, probe = await heard_from(exam), await exam.anyone()
    expect(probe, await exam.ask(probe, Unsubscribe()), Unsubscribed())
    known = len(probe.readings)
    await exam.next_reading(watcher)
    if await probe.until(lambda: len(probe.readings) > known, min(1, exam.interval / 2)):
        raise Failed(
            "readings still come",
            probe,
            "no more readings",
            [probe.readings[-1].data],
            advice=advice.BROADCAST,
        )


async def telemetry_period(exam: Examination) -> None:
    if not exam.watchers[0].pushed:
        raise Skipped(f"{exam.dialect.name} sends a reading only when asked")
    probe = await heard_from(exam)
    exam.progress("timing the telemetry")
    # The first gap does not count: some servers send a reading with the login.
    wanted = max(3, min(12, round(2 / exam.interval)))
    await exam.wait_for_readings(probe, wanted, wanted * exam.interval + exam.timeout)
    gaps = [b.time - a.time for a, b in pairwise(probe.readings[1:])]
    expected = f"a reading every {exam.interval:g} s (see --interval)"
    received = [reading.data for reading in probe.readings[:3]]
    if not gaps:
        raise Failed(
            f"only {len(probe.readings)} reading(s) came",
            None,
            expected,
            received,
            advice=advice.BROADCAST,
        )
    period = median(gaps)
    if abs(period - exam.interval) > _TOLERANCE * exam.interval + _JITTER:
        exam.interval = period  # so that the later checks wait long enough
        raise Failed(
            f"a reading comes every {period:.2f} s",
            None,
            expected,
            received,
            advice=advice.BROADCAST,
        )


async def observer_telemetry(exam: Examination) -> None:
    exam.need_observer()
    await heard_from(exam)
    for probe in exam.observers:
        await _expect_reading(exam, probe, "an observer gets no telemetry")


async def several_clients(exam: Examination) -> None:
    await heard_from(exam)
    for probe in exam.watchers[1:]:
        await _expect_reading(exam, probe, "a second client gets no telemetry")


async def telemetry_format(exam: Examination) -> None:
    probe = await heard_from(exam)
    carried = names_in(as_received(exam.dialect, SAMPLE_READING))
    pattern = exam.dialect.rules.telemetry_pattern
    expected = f"the like of {quote(ours(exam.dialect, SAMPLE_READING))}"
    for reading in probe.readings:
        if isinstance(reading.message, Telemetry):
            lacking = [name for name in carried if name not in names_in(reading.message)]
            why = f"the {lacking[0]} is missing" if lacking else None
            if pattern and not re.fullmatch(pattern.encode(), reading.data.strip()):
                why = why or "a value is not written as the specification says"
        else:
            why = str(reading.message)
        if why:
            raise Failed(why, None, expected, [reading.data], advice=advice.FORMAT)


async def heard_from(exam: Examination) -> Probe:
    """A watcher that has had a reading."""
    exam.need_no_finding("telemetry")
    probe = exam.watchers[0]
    if not (probe.readings or await exam.next_reading(probe)):
        raise Skipped("no telemetry came")
    return probe


async def _expect_reading(exam: Examination, probe: Probe, complaint: str) -> None:
    if not (probe.readings or await exam.next_reading(probe)):
        example = quote(ours(exam.dialect, SAMPLE_READING))
        expected = f"the like of {example}, every {exam.interval:g} s"
        if rest := probe.unframed().strip():
            raise Failed(
                "readings come with no end",
                None,
                expected,
                [rest],
                advice=advice.NO_END,
                cause="no end",
            )
        if unreadable := [
            each.data for each in probe.replies if isinstance(each.message, ProtocolError)
        ]:
            raise Failed(
                "what comes is no reading that we know",
                None,
                expected,
                unreadable,
                advice=advice.WORDING,
            )
        raise Failed(complaint, probe, expected, advice=advice.BROADCAST)
