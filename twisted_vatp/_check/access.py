"""Checks of logins, permissions and the small talk of a session."""

from __future__ import annotations

import re

from attrs import evolve

from .._probe.probe import Probe
from .._support.text import quote
from .._wire.abilities import SAMPLE_TOKEN, can_ask, read_all
from .._wire.errors import ProtocolError
from .._wire.messages import (
    Accepted,
    Action,
    AskRole,
    Command,
    Goodbye,
    Greeted,
    HasRole,
    Hello,
    ListUsers,
    LoggedIn,
    LoggedOut,
    Login,
    Logout,
    Ping,
    Pong,
    Quit,
    Reason,
    Refusal,
    Role,
    TokenLogin,
    Welcome,
    WithToken,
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
    heard = await exam.enter(probe, _wrong_login(exam))
    expect_refusal(probe, heard, Reason.BAD_PASSWORD)
    if exam.dialect.rules.login_first:
        await _expect_close(exam, probe, "a failed login")


def _wrong_login(exam: Examination) -> Login:
    """A dialect may take only some passwords, such as four digits, and the real one is such."""
    real = exam.url.password or "0000"
    last = (
        "1" if real[-1] == "0" else "0" if real[-1].isdigit() else "y" if real[-1] == "x" else "x"
    )
    for guess in ("wrong-guess", "wrongguess", "9876", real[:-1] + last):
        login = Login(exam.url.user or "admin", guess, Role.ADMIN)
        if guess != real and can_ask(exam.dialect, login):
            return login
    raise Skipped(f"we cannot make up a password in {exam.dialect.name}")


async def request_token(exam: Examination) -> None:
    forged = [WithToken(request, SAMPLE_TOKEN) for request in (ListUsers(), _TURN)]
    if not (forged := [request for request in forged if can_ask(exam.dialect, request)]):
        raise Skipped(f"requests in {exam.dialect.name} carry no token")
    for request in forged:
        if isinstance(request.request, Command):
            exam.need_to_drive()
        probe = await exam.admin()
        heard = await exam.ask(probe, request)
        if heard and not isinstance(heard.message, Refusal | ProtocolError):
            raise Failed("a request with a made-up token was obeyed", probe, "a refusal")
        expect_refusal(probe, heard, Reason.BAD_TOKEN, Reason.NOT_ADMIN)


async def role(exam: Examination) -> None:
    exam.need_to_ask(AskRole(), "request for the role")
    for wanted, probe in [(Role.ADMIN, await exam.admin()), (Role.OBSERVER, await exam.observer())]:
        reply = expect(probe, await exam.ask(probe, AskRole()), HasRole(wanted)).message
        if reply not in (HasRole(wanted), HasRole(None)):
            raise Failed(
                "another role came back", probe, quote(ours(exam.dialect, HasRole(wanted)))
            )


async def logout(exam: Examination) -> None:
    exam.need_to_ask(Logout(), "logout")
    exam.need_to_drive()
    probe = await exam.admin()
    command = probe.spell(_TURN)  # with the token, while the codec still has it
    expect(probe, await exam.ask(probe, Logout()), LoggedOut())
    probe.spell(_TURN)
    heard = await exam.ask(probe, command)
    if heard and isinstance(heard.message, Accepted):
        raise Failed("a command was obeyed after the logout", probe, "a refusal")


async def token_login(exam: Examination) -> None:
    exam.need_to_ask(TokenLogin(SAMPLE_TOKEN), "tokens")
    first = await exam.admin()
    issued = first.last_reply
    if not (isinstance(issued, LoggedIn) and issued.token):
        raise Failed("a second login got no token", first, "a token")
    first.transport.loseConnection()
    probe = await exam.connect()
    heard = await exam.enter(probe, TokenLogin(issued.token))
    if TokenLogin in exam.dialect.rules.unspecified and not isinstance(probe.last_reply, LoggedIn):
        raise Skipped("the specification does not say how to send a token, and our way is refused")
    expect(probe, heard, evolve(issued, resumed=True))


async def wrong_token(exam: Examination) -> None:
    exam.need_to_ask(TokenLogin(SAMPLE_TOKEN), "tokens")
    probe = await exam.connect()
    heard = await exam.enter(probe, TokenLogin(SAMPLE_TOKEN))
    if TokenLogin not in exam.dialect.rules.unspecified or isinstance(probe.last_reply, LoggedIn):
        expect_refusal(probe, heard, Reason.BAD_TOKEN)


async def command_without_login(exam: Examination) -> None:
    exam.need_to_drive()  # a faulty server would obey
    probe = await exam.connect()
    reasons = [Reason.BAD_LOGIN] if exam.dialect.rules.login_first else []
    expect_refusal(
        probe, await exam.ask(probe, _TURN), *reasons, Reason.NOT_ADMIN, Reason.BAD_TOKEN
    )


async def observer_permissions(exam: Examination) -> None:
    exam.need_to_drive()
    exam.need_observer()
    probe = await exam.observer()
    expect_refusal(probe, await exam.ask(probe, _TURN), Reason.NOT_ADMIN)
    if can_ask(exam.dialect, ListUsers()) and ListUsers not in exam.dialect.rules.unspecified:
        expect_refusal(probe, await exam.ask(probe, ListUsers()), Reason.NOT_ADMIN)


async def unknown_command(exam: Examination) -> None:
    probe = await exam.admin()
    line = _misspelled(probe)
    try:
        read_all(exam.dialect, "client", line)
    except ProtocolError as error:
        expect_refusal(probe, await exam.ask(probe, line), error.reason, Reason.MALFORMED)
    else:
        raise Skipped(f"we cannot make up a command in {exam.dialect.name}")


def _misspelled(probe: Probe) -> bytes:
    """A turn, with other letters where left and right differ. Its length stays the same."""
    right, left = probe.spell(Command(Action.TURN_RIGHT)), probe.spell(_TURN)
    for word in re.finditer(rb"[A-Za-z]+", left):
        if word[0] not in re.findall(rb"[A-Za-z]+", right):
            return left[: word.start()] + (b"AWAY" * 99)[: len(word[0])] + left[word.end() :]
    return left


async def hello(exam: Examination) -> None:
    exam.need_to_ask(Hello("checker"), "hello")
    probe = await (exam.anyone() if _needs_login(exam, Hello) else exam.connect())
    greeted = Greeted("checker")
    if expect(probe, await exam.ask(probe, Hello("checker")), greeted).message not in (
        greeted,
        Greeted(None),
    ):
        raise Failed("another name came back", probe, quote(ours(exam.dialect, greeted)))


def _needs_login(exam: Examination, kind: type) -> bool:
    rules = exam.dialect.rules
    return rules.login_first and kind not in map(type, rules.before_login)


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
    if Quit not in exam.dialect.rules.unspecified:
        await _expect_close(exam, probe, "goodbye")


async def _expect_close(exam: Examination, probe: Probe, event: str) -> None:
    if not await probe.until(lambda: probe.closed, exam.timeout):
        raise Failed(f"the connection stays open after {event}", probe, "the server closes")
