"""Checks of good logins, and of who may do what."""

from __future__ import annotations

from attrs import evolve

from .._probe.probe import Heard, Probe
from .._support.text import quote
from .._wire.abilities import SAMPLE_TOKEN, can_ask
from .._wire.messages import (
    Accepted,
    AskRole,
    Greeted,
    HasRole,
    ListUsers,
    LoggedIn,
    LoggedOut,
    Login,
    Logout,
    Reason,
    Refusal,
    Role,
    TokenLogin,
    Watching,
)
from . import advice
from .examination import TURN, Examination
from .verdicts import Failed, Skipped, expect, expect_refusal, is_obeyed, ours

ANYONE_DRIVES = "anyone drives"


async def admin_login(exam: Examination) -> None:
    login, exam.doing = exam.admin_login(), "at a login"
    probe = await exam.connect()
    heard = await exam.enter(probe, login)
    if heard and isinstance(heard.message, Refusal):
        exam.login_refused = True
        raise Failed(
            "the login was refused: is the URL's account right?", probe, "the admin gets in"
        )
    heard = expect(probe, heard, LoggedIn(login.role, SAMPLE_TOKEN, resumed=False), Accepted)
    if isinstance(heard.message, LoggedIn) and heard.message.role is Role.OBSERVER:
        raise Skipped("the URL's account is not an admin's")


async def observer_login(exam: Examination) -> None:
    if exam.observers and exam.observers[0].login is None:
        return
    login = exam.observer_login()
    if isinstance(login, Login) and not exam.observers:
        raise Skipped(f"{login.user} cannot log in; give --observer=USER:PASSWORD")
    probe = await exam.connect()
    expect(
        probe, await exam.enter(probe, login), Watching(Role.OBSERVER), Greeted, LoggedIn, Accepted
    )


async def issued_token(exam: Examination) -> tuple[Probe, LoggedIn, str]:
    probe = await exam.admin()
    issued = probe.last_reply
    if not (isinstance(issued, LoggedIn) and issued.token):
        raise Failed(
            "the login got no token", probe, "a token", advice=advice.WORDING, cause="admin-login"
        )
    return probe, issued, issued.token


async def _by_token(exam: Examination, token: str) -> tuple[Probe, Heard | None]:
    probe = await exam.connect()
    if TokenLogin in exam.dialect.rules.unspecified:  # then silence is no fault
        return probe, await probe.log_in(TokenLogin(token), exam.timeout)
    return probe, await exam.enter(probe, TokenLogin(token))


async def token_login(exam: Examination) -> None:
    exam.need_to_ask(TokenLogin(SAMPLE_TOKEN), "login by token")
    _, issued, token = await issued_token(exam)
    probe, heard = await _by_token(exam, token)
    if not probe.logged_in:  # a server may take a token only once its first connection is over
        await exam.tidy()
        probe, heard = await _by_token(exam, token)
    if TokenLogin in exam.dialect.rules.unspecified and not probe.logged_in:
        raise Skipped("the specification does not say how to send a token, and our way is refused")
    resumed = evolve(issued, resumed=True)
    if heard and isinstance(heard.message, Refusal):
        why, usual = "a token that it has just issued is refused", advice.TOKEN_STORE
        if heard.message.reason is Reason.BAD_PASSWORD:
            why, usual = f"{why}, as if it were a password", advice.PREFIX
        raise Failed(why, probe, quote(ours(exam.dialect, resumed)), advice=usual)
    expect(probe, heard, resumed)


async def token_after_close(exam: Examination) -> None:
    exam.need_to_ask(TokenLogin(SAMPLE_TOKEN), "login by token")
    exam.need_no_finding("token-login")
    _, _, token = await issued_token(exam)
    await exam.tidy()
    late, _ = await _by_token(exam, token)
    if not late.logged_in:
        failure = Failed(
            "a token dies with the connection that got it",
            late,
            "the admin gets in",
            advice=advice.TOKEN_STORE,
        )
        await exam.tidy()
        _, _, token = await issued_token(exam)
        early, _ = await _by_token(exam, token)
        raise failure if early.logged_in else Skipped("no login by token works")


async def role(exam: Examination) -> None:
    exam.need_to_ask(AskRole(), "request for the role")
    for wanted, probe in [(Role.ADMIN, await exam.admin()), (Role.OBSERVER, await exam.observer())]:
        reply = expect(probe, await exam.ask(probe, AskRole()), HasRole(wanted)).message
        if reply not in (HasRole(wanted), HasRole(None)):
            expected = quote(ours(exam.dialect, HasRole(wanted)))
            raise Failed("another role came back", probe, expected, advice=advice.PERMISSION)


async def command_without_login(exam: Examination) -> None:
    exam.need_to_ask(TURN, "turn-left command")
    exam.need_to_drive()  # a faulty server would obey
    probe = await exam.connect()
    heard = await exam.ask(probe, TURN)
    if is_obeyed(heard):
        why, usual, cause = "a command was obeyed with no login", advice.PERMISSION, ANYONE_DRIVES
        # Each new connection takes the place that the last one left, and that was an admin's.
        if not is_obeyed(await exam.ask(await _in_an_unused_place(exam), TURN)):
            why, usual, cause = (
                f"{why}: the client got the role of one that had left",
                advice.MIXED_UP,
                "clients-come-and-go",
            )
        raise Failed(why, probe, "a refusal", advice=usual, cause=cause)
    reasons = [Reason.BAD_LOGIN] if exam.dialect.rules.login_first else []
    expect_refusal(probe, heard, *reasons, Reason.NOT_ADMIN, Reason.BAD_TOKEN)


async def _in_an_unused_place(exam: Examination) -> Probe:
    for _ in range(2):
        await exam.subject.is_answered(await exam.connect(), exam.timeout)
    return await exam.connect()


async def observer_permissions(exam: Examination) -> None:
    exam.need_to_ask(TURN, "turn-left command")
    exam.need_to_drive()
    exam.need_no_finding("clients-come-and-go")
    probe = await exam.observer()
    if is_obeyed(heard := await exam.ask(probe, TURN)):
        raise Failed(
            "an observer's command was obeyed",
            probe,
            "a refusal",
            advice=advice.PERMISSION,
            cause=ANYONE_DRIVES,
        )
    expect_refusal(probe, heard, Reason.NOT_ADMIN, Reason.BAD_TOKEN)
    if (
        can_ask(exam.dialect, ListUsers())
        and ListUsers not in exam.dialect.rules.unspecified
        and not probe.closed
    ):
        if is_obeyed(heard := await exam.ask(probe, ListUsers())):
            raise Failed(
                "an observer got the user list", probe, "a refusal", advice=advice.PERMISSION
            )
        expect_refusal(probe, heard, Reason.NOT_ADMIN, Reason.BAD_TOKEN)


async def logout(exam: Examination) -> None:
    exam.need_to_ask(Logout(), "logout")
    exam.need_to_ask(TURN, "turn-left command")
    exam.need_to_drive()
    probe = await exam.admin()
    command = probe.spell(TURN)  # with the token, while the codec still has it
    expect(probe, await exam.ask(probe, Logout()), LoggedOut())
    probe.spell(TURN)
    if is_obeyed(await probe.ask(command, exam.timeout)):
        raise Failed(
            "a command was obeyed after the logout",
            probe,
            "a refusal",
            advice=advice.PERMISSION,
            cause=ANYONE_DRIVES,
        )
