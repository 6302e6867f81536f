"""Checks of the first connection, and of the requests that change nothing."""

from __future__ import annotations

import re

from .._probe.probe import Probe
from .._support.text import quote
from .._wire.abilities import read_all
from .._wire.errors import ProtocolError
from .._wire.framing import split
from .._wire.interfaces import framing_of
from .._wire.messages import (
    Action,
    Command,
    Goodbye,
    Greeted,
    Hello,
    Ping,
    Pong,
    Quit,
    Reason,
    Refusal,
    Role,
    Welcome,
)
from . import advice
from .examination import TURN, Examination
from .verdicts import Failed, Skipped, expect, expect_refusal, ours


async def connection(exam: Examination) -> None:
    exam.doing = "at its first connection"
    probe = await exam.connect()
    if await probe.until(lambda: probe.closed, 0.2):
        raise Failed(
            "the server closes a new connection at once",
            probe,
            "it stays open",
            advice=advice.LIFETIME,
        )


async def greeting(exam: Examination) -> None:
    welcome = Welcome("SERVER", Role.OBSERVER)
    if not ours(exam.dialect, welcome):
        raise Skipped(f"{exam.dialect.name} has no greeting")
    probe = await exam.connect()
    await probe.until(lambda: probe.greeting or probe.replies, 3 * exam.timeout)
    expect(probe, probe.greeting or await probe.reply(0), welcome)


async def _greeter(exam: Examination) -> Probe:
    exam.need_to_ask(Hello("checker"), "hello")
    rules = exam.dialect.rules
    needs_login = rules.login_first and Hello not in map(type, rules.before_login)
    return await (exam.anyone() if needs_login else exam.connect())


async def hello(exam: Examination) -> None:
    probe, greeted = await _greeter(exam), Greeted("checker")
    reply = expect(probe, await exam.ask(probe, Hello("checker")), greeted).message
    if reply not in (greeted, Greeted(None)):
        raise Failed(
            "another name came back",
            probe,
            quote(ours(exam.dialect, greeted)),
            advice=advice.WORDING,
        )


async def hello_without_name(exam: Examination) -> None:
    exam.need_to_ask(Hello("checker"), "hello")
    framing = framing_of(exam.dialect, "client")
    frames, _ = split(framing, exam.dialect.client_codec().encode(Hello("checker")))
    line = b"".join(framing.wrap(frame.replace(b"checker", b"").strip()) for frame in frames)
    if _our_objection(exam, line) is not Reason.MISSING_NAME:
        raise Skipped(f"{exam.dialect.name} has no refusal for it")
    probe = await _greeter(exam)
    probe.spell(Hello("checker"))
    expect_refusal(probe, await probe.ask(line, exam.timeout), Reason.MISSING_NAME)


async def ping(exam: Examination) -> None:
    exam.need_to_ask(Ping(), "ping")
    probe = await exam.anyone()
    expect(probe, await exam.ask(probe, Ping()), Pong())


async def unknown_command(exam: Examination) -> None:
    exam.need_to_ask(TURN, "turn-left command")
    probe = await exam.admin()
    line = _misspelled(probe)
    if (reason := _our_objection(exam, line)) is None:
        raise Skipped(f"we cannot make up a command in {exam.dialect.name}")
    expect_refusal(probe, await probe.ask(line, exam.timeout), reason, Reason.MALFORMED)


def _our_objection(exam: Examination, request: bytes) -> Reason | None:
    try:
        read_all(exam.dialect, "client", request)
    except ProtocolError as error:
        return error.reason
    return None


def _misspelled(probe: Probe) -> bytes:
    """A turn, with other letters where left and right differ. Its length stays the same."""
    right, left = probe.spell(Command(Action.TURN_RIGHT)), probe.spell(TURN)
    for word in re.finditer(rb"[A-Za-z]+", left):
        if word[0] not in re.findall(rb"[A-Za-z]+", right):
            return left[: word.start()] + (b"AWAY" * 99)[: len(word[0])] + left[word.end() :]
    return left


async def goodbye(exam: Examination) -> None:
    exam.need_to_ask(Quit(), "goodbye")
    probe = await exam.anyone()
    heard = await exam.ask(probe, Quit())
    if (
        heard
        and isinstance(heard.message, Refusal)
        and not await probe.until(lambda: probe.closed, 0.3)
    ):
        why = "the server does not know the goodbye, and does not close"
        raise Failed(why, probe, "the server closes", advice=advice.CLOSE)
    if ours(exam.dialect, Goodbye()):
        expect(probe, heard, Goodbye())
    if Quit not in exam.dialect.rules.unspecified:
        await expect_close(exam, probe, "goodbye")


async def expect_close(exam: Examination, probe: Probe, event: str) -> None:
    if not await probe.until(lambda: probe.closed, exam.timeout):
        raise Failed(
            f"the connection stays open after {event}",
            probe,
            "the server closes",
            advice=advice.CLOSE,
        )


async def reply_time(exam: Examination) -> None:
    if not exam.kept:
        await exam.keep_watch()
    if exam.slowness:
        raise exam.slowness
