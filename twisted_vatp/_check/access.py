"""Checks of logins, permissions and the small talk of a session."""

from __future__ import annotations

from attrs import evolve

from .._probe.probe import Probe
from .._support.text import quote
from .._wire.abilities import SAMPLE_TOKEN, can_ask, read_all
from .._wire.errors import ProtocolError
from .._wire.messages import (
    Action,
    Command,
    Goodbye,
    Greeted,
    Hello,
    ListUsers,
    LoggedIn,
    Login,
    Ping,
    Pong,
    Quit,
    Reason,
    Refusal,
    Role,
    TokenLogin,
    Welcome,
)
from .examination import Examination
from .verdicts import Failed, Skipped, expect, expect_refusal, ours

_TURN = Command(Action.TURN_LEFT)


async def greeting(exam: Examination) -> None:
    welcome = Welcome("SERVER", Role.OBSERVER)
    if not ours(exam.dialect, welcome):
        raise Skipped(f"{exam.dialect.name} has no greeting")
    probe = await exam.connect()
    await probe.until(lambda: probe.greeting, exam.timeout)
    expect(probe, probe.greeting, welcome)


async def admin_login(exam: Examination) -> None:
    login = exam.admin_login()
    probe = await exam.connect()
    try:
        heard = await exam.log_in(probe, login)
    except Failed:
        exam.login_refused = isinstance(probe.last_reply, Refusal)
        raise
    if isinstance(heard.message, LoggedIn) and heard.message.role is Role.OBSERVER:
        raise Skipped("the URL's account is not an admin's")
    exam.admins.append(probe)
    exam.admins.append(await exam.admin())


async def observer_login(exam: Examination) -> None:
    for _ in range(2):
        exam.observers.append(await exam.observer())


async def wrong_password(exam: Examination) -> None:
    probe = await exam.connect()
    heard = await exam.ask(probe, Login(exam.url.user or "admin", "wrong-guess", Role.ADMIN))
    expect_refusal(probe, heard, Reason.BAD_PASSWORD)
    if exam.dialect.rules.login_first:
        await _expect_close(exam, probe, "a failed login")


async def token_login(exam: Examination) -> None:
    exam.need_to_ask(TokenLogin(SAMPLE_TOKEN), "tokens")
    first = await exam.admin()
    issued = first.last_reply
    if not (isinstance(issued, LoggedIn) and issued.token):
        raise Failed("a second login got no token", first, "a token")
    first.transport.loseConnection()
    probe = await exam.connect()
    heard = await exam.ask(probe, TokenLogin(issued.token))
    if TokenLogin in exam.dialect.rules.unspecified and not isinstance(probe.last_reply, LoggedIn):
        raise Skipped("the specification does not say how to send a token, and our way is refused")
    expect(probe, heard, evolve(issued, resumed=True))


async def wrong_token(exam: Examination) -> None:
    exam.need_to_ask(TokenLogin(SAMPLE_TOKEN), "tokens")
    probe = await exam.connect()
    heard = await exam.ask(probe, TokenLogin(SAMPLE_TOKEN))
    if TokenLogin not in exam.dialect.rules.unspecified or isinstance(probe.last_reply, LoggedIn):
        expect_refusal(probe, heard, Reason.BAD_TOKEN)


async def command_without_login(exam: Examination) -> None:
    exam.need_to_drive()  # a faulty server would obey
    probe = await exam.connect()
    reasons = [Reason.BAD_LOGIN] if exam.dialect.rules.login_first else []
    expect_refusal(probe, await exam.ask(probe, _TURN), *reasons, Reason.NOT_ADMIN)


async def observer_permissions(exam: Examination) -> None:
    exam.need_to_drive()
    exam.need_observer()
    probe = await exam.observer()
    expect_refusal(probe, await exam.ask(probe, _TURN), Reason.NOT_ADMIN)
    if can_ask(exam.dialect, ListUsers()) and ListUsers not in exam.dialect.rules.unspecified:
        expect_refusal(probe, await exam.ask(probe, ListUsers()), Reason.NOT_ADMIN)


async def unknown_command(exam: Examination) -> None:
    probe = await exam.admin()
    line = probe.codec.encode(_TURN).replace(b"LEFT", b"AWAY").replace(b"left", b"away")
    try:
        read_all(exam.dialect.server_codec(), exam.dialect.delimiter, line)
    except ProtocolError as error:
        expect_refusal(probe, await exam.ask(probe, line), error.reason, Reason.MALFORMED)
    else:
        raise Skipped(f"we cannot make up a command in {exam.dialect.name}")


async def hello(exam: Examination) -> None:
    exam.need_to_ask(Hello("checker"), "hello")
    probe = await exam.connect()
    greeted = Greeted("checker")
    if expect(probe, await exam.ask(probe, Hello("checker")), greeted).message != greeted:
        raise Failed("another name came back", probe, quote(ours(exam.dialect, greeted)))


async def ping(exam: Examination) -> None:
    exam.need_to_ask(Ping(), "ping")
    probe = await exam.anyone()
    expect(probe, await exam.ask(probe, Ping()), Pong())


async def goodbye(exam: Examination) -> None:
    exam.need_to_ask(Quit(), "goodbye")
    probe = await exam.anyone()
    heard = await exam.ask(probe, Quit())
    if ours(exam.dialect, Goodbye()):
        expect(probe, heard, Goodbye())
    await _expect_close(exam, probe, "goodbye")


async def _expect_close(exam: Examination, probe: Probe, event: str) -> None:
    if not await probe.until(lambda: probe.closed, exam.timeout):
        raise Failed(f"the connection stays open after {event}", probe, "the server closes")
