"""Checks that a message ends where its framing says, wherever the packets end; and of bad input."""

from __future__ import annotations

from contextlib import suppress

from .._probe.probe import Heard, Probe
from .._support.text import quote
from .._support.timing import sleep
from .._wire.abilities import can_ask, gets_a_reply
from .._wire.errors import ProtocolError
from .._wire.interfaces import framing_of
from .._wire.messages import (
    Action,
    Command,
    Hello,
    ListUsers,
    Ping,
    Reason,
    Refusal,
    Request,
    Subscribe,
)
from . import advice
from .company import overlong
from .examination import Examination
from .verdicts import Failed, Skipped, Warned, ours

_PAUSE = 0.3


async def several_in_one_packet(exam: Examination) -> None:
    _need_an_end(exam)
    probe, lines, usual = await _rehearse(exam)
    first = await probe.ask(b"".join(lines), exam.timeout)
    second = await probe.reply(exam.timeout)
    if not (_alike(first, usual) and _alike(second, usual)):
        why = "two requests in one packet do not get a reply each"
        why = (
            "only one of two requests in a packet is run"
            if _alike(first, usual) and not second
            else why
        )
        raise Failed(why, probe, f"twice the like of {quote(usual.data)}", advice=advice.NOT_A_LINE)


async def split_across_packets(exam: Examination) -> None:
    _need_an_end(exam)
    probe, lines, usual = await _rehearse(exam)
    for line in lines:
        probe.begin_exchange()
        probe.send(line[: len(line) // 2])
        await sleep(exam.reactor, _PAUSE)
        probe.send(line[len(line) // 2 :])
        # One that takes each piece for a request may understand the first, and refuse the rest.
        if not _alike(await probe.reply(exam.timeout), usual) or await probe.until(
            lambda: probe.replies, 0.1
        ):
            why = "a request sent in two packets is not understood"
            raise Failed(why, probe, f"the like of {quote(usual.data)}", advice=advice.NOT_A_LINE)


async def crlf(exam: Examination) -> None:
    if _line_end(exam) != b"\n":
        raise Skipped(f"lines of {exam.dialect.name} do not end in a bare LF")
    probe, lines, usual = await _rehearse(exam)
    for line in lines:
        if not _alike(await probe.ask(line.replace(b"\n", b"\r\n"), exam.timeout), usual):
            why = "a request that ends in CRLF is not understood"
            raise Warned(why, probe, f"the like of {quote(usual.data)}", advice=advice.CRLF)


async def blank_line(exam: Examination) -> None:
    if not (ending := _line_end(exam)):
        raise Skipped(f"requests in {exam.dialect.name} are not lines")
    probe = await exam.anyone()
    probe.begin_exchange()
    probe.send(ending)
    if await probe.until(lambda: probe.closed, _PAUSE) and not probe.replies:
        raise Warned(
            "a blank line closes the connection", probe, "it stays open", advice=advice.BLANK_LINE
        )


async def reset_in_mid_line(exam: Examination) -> None:
    probe = await exam.anyone()
    exam.doing = "after a client vanished in mid-line"
    probe.begin_exchange()
    probe.send(b"XYZ")
    await sleep(exam.reactor, 0.1)
    probe.reset()
    await sleep(exam.reactor, 0.1)


async def overlong_line(exam: Examination) -> None:
    dialect = exam.dialect
    probe, heard = await _provoke(
        exam, overlong(exam, 5 * dialect.max_line_length), "an overlong line"
    )
    wording, general = (
        ours(dialect, Refusal(reason)) for reason in (Reason.TOO_LONG, Reason.MALFORMED)
    )
    specified = Reason.TOO_LONG not in dialect.rules.unspecified and wording != general
    if specified and _line_end(exam) and not (heard and heard.message == Refusal(Reason.TOO_LONG)):
        why = "an overlong line does not get the error that the specification has for it"
        raise Warned(
            why, probe, quote(wording), advice=advice.TOO_LONG, cause="no error for a long line"
        )


async def binary_line(exam: Examination) -> None:
    line = b"\x01\x00\xff\xfe %s%s%n \x80"
    with suppress(ProtocolError):  # then it goes as it is
        line = framing_of(exam.dialect, "client").wrap(line)
    await _provoke(exam, line, "a line of binary bytes")


def _line_end(exam: Examination) -> bytes:
    framing = framing_of(exam.dialect, "client")
    return framing.wrap(b"") if framing.delimiter and not framing.holds_lines else b""


def _need_an_end(exam: Examination) -> None:
    if not framing_of(exam.dialect, "client").has_an_end:
        raise Skipped(f"nothing marks the end of a request in {exam.dialect.name}")


async def _provoke(exam: Examination, line: bytes, what: str) -> tuple[Probe, Heard | None]:
    probe = await exam.anyone()
    exam.doing = f"after {what}"
    heard = await probe.ask(line, min(1, exam.timeout))
    await sleep(exam.reactor, 0.1)  # it may have more to say, and must find us still here
    return probe, heard


async def _rehearse(exam: Examination) -> tuple[Probe, list[bytes], Heard]:
    """A connection, two requests that together change nothing, and their usual reply."""
    probe = await exam.anyone()
    harmless: list[Request] = [Ping(), Subscribe(), Hello("checker"), ListUsers()]
    requests = [
        each
        for each in harmless
        if can_ask(exam.dialect, each) and gets_a_reply(exam.dialect, each)
    ][:1] * 2
    turns: list[Request] = [Command(Action.TURN_LEFT), Command(Action.TURN_RIGHT)]
    if exam.admins and not exam.read_only and all(can_ask(exam.dialect, turn) for turn in turns):
        requests = turns
    if not requests:
        raise Skipped(f"{exam.dialect.name} has no request to try that does not drive")
    first, second = [await exam.ask(probe, request) for request in requests]
    if first is None or not _alike(second, first):
        raise Skipped("the requests do not get steady replies even when sent plainly")
    return probe, [probe.spell(request) for request in requests], first


def _alike(heard: Heard | None, usual: Heard) -> bool:
    if heard is None or type(heard.message) is not type(usual.message):
        return False
    if isinstance(heard.message, Refusal) and isinstance(usual.message, Refusal):
        return (heard.message.reason, heard.message.text) == (
            usual.message.reason,
            usual.message.text,
        )
    return True
