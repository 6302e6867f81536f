"""Checks that a line ends at its newline, wherever the packets end; and of bad manners."""

from __future__ import annotations

from contextlib import suppress

from .._probe.probe import Heard, Probe
from .._support.text import quote
from .._support.timing import sleep
from .._wire.abilities import can_ask, gets_a_reply
from .._wire.errors import ProtocolError
from .._wire.framing import Delimiter, NoTerminator
from .._wire.interfaces import framing_of
from .._wire.messages import Action, Command, Hello, ListUsers, Ping, Refusal, Request, Subscribe
from .examination import Examination
from .verdicts import Failed, Skipped, Unmet, Warned

_PAUSE = 0.3


async def several_in_one_packet(exam: Examination) -> None:
    _need_an_end(exam)
    probe, lines, usual = await _rehearse(exam)
    first = await exam.ask(probe, b"".join(lines))
    second = await probe.reply(exam.timeout)
    if not (_alike(first, usual) and _alike(second, usual)):
        why = "two requests in one packet do not get a reply each"
        raise Failed(why, probe, f"twice the like of {quote(usual.data)}")


async def split_across_packets(exam: Examination) -> None:
    _need_an_end(exam)
    probe, lines, usual = await _rehearse(exam)
    for line in lines:
        probe.send(line[: len(line) // 2])
        await sleep(exam.reactor, _PAUSE)
        probe.send(line[len(line) // 2 :])
        heard = await probe.reply(exam.timeout)
        _expect_usual(probe, heard, usual, Failed, "a request sent in two packets")


async def crlf(exam: Examination) -> None:
    framing = framing_of(exam.dialect, "client")
    if not (isinstance(framing, Delimiter) and framing.ending == b"\n"):
        raise Skipped(f"lines of {exam.dialect.name} do not end in a bare LF")
    probe, lines, usual = await _rehearse(exam)
    for line in lines:
        heard = await exam.ask(probe, line.replace(b"\n", b"\r\n"))
        _expect_usual(probe, heard, usual, Warned, "a request that ends in CRLF")


async def reset_in_mid_line(exam: Examination) -> None:
    probe = await exam.anyone()
    probe.send(b"XYZ")
    await sleep(exam.reactor, 0.1)
    probe.transport.abortConnection()
    await exam.survives("a client vanished in mid-line", probe, Warned)


async def overlong_line(exam: Examination) -> None:
    await _provoke(exam, b"X" * 5 * exam.dialect.max_line_length, "an overlong line")


async def binary_line(exam: Examination) -> None:
    await _provoke(exam, b"\x01\x00\xff\xfe %s%s%n \x80", "a line of binary bytes")


def _need_an_end(exam: Examination) -> None:
    if isinstance(framing_of(exam.dialect, "client"), NoTerminator):
        raise Skipped(f"nothing marks the end of a request in {exam.dialect.name}")


async def _provoke(exam: Examination, line: bytes, what: str) -> None:
    probe = await exam.anyone()
    with suppress(ProtocolError):  # then it goes as it is
        line = framing_of(exam.dialect, "client").wrap(line)
    await probe.ask(line, min(1, exam.timeout))
    await exam.survives(what, probe, Warned)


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


def _expect_usual(
    probe: Probe, heard: Heard | None, usual: Heard, complaint: type[Unmet], what: str
) -> None:
    if not _alike(heard, usual):
        raise complaint(f"{what} is not understood", probe, f"the like of {quote(usual.data)}")
