"""Checks of wrong passwords and tokens. They try five passwords, the same in each run."""

from __future__ import annotations

from .._client.logins import before
from .._probe.forgery import near_misses, with_secret, wrong_login
from .._probe.probe import Probe
from .._wire.abilities import SAMPLE_TOKEN, can_ask
from .._wire.messages import ListUsers, Login, Reason, Refusal, Request, TokenLogin, WithToken
from . import advice
from .access import ANYONE_DRIVES, issued_token
from .examination import TURN, Examination
from .small_talk import expect_close
from .verdicts import Failed, Skipped, expect_refusal, is_obeyed


def _wrong_login(exam: Examination) -> Login:
    if login := wrong_login(exam.dialect, exam.url.user, exam.url.password):
        return login
    raise Skipped(f"we cannot make up a password in {exam.dialect.name}")


async def wrong_password(exam: Examination) -> None:
    login, probe = _wrong_login(exam), await exam.connect()
    if is_obeyed(heard := await exam.enter(probe, login)):
        raise Failed(
            "a wrong password lets a client in",
            probe,
            "a refusal",
            advice=advice.COMPARISON,
            cause="any password",
        )
    expect_refusal(probe, heard, Reason.BAD_PASSWORD)
    if exam.dialect.rules.login_first:
        await expect_close(exam, probe, "a failed login")


async def nearly_right_password(exam: Examination) -> None:
    exam.need_admin()
    exam.need_no_finding("any password")
    await _try_near_misses(exam, _wrong_login(exam), exam.admin_login().password, "password")


async def wrong_token(exam: Examination) -> None:
    exam.need_to_ask(login := TokenLogin(SAMPLE_TOKEN), "login by token")
    probe = await exam.connect()
    if is_obeyed(heard := await probe.log_in(login, exam.timeout)):
        raise Failed(
            "a made-up token lets a client in",
            probe,
            "a refusal",
            advice=advice.COMPARISON,
            cause="any token",
        )
    if TokenLogin not in exam.dialect.rules.unspecified:
        expect_refusal(
            probe,
            heard,
            Reason.BAD_TOKEN,
            cause="token-login" if "token-login" in exam.causes else None,
        )


def _signed(exam: Examination) -> list[WithToken]:
    requests: list[Request] = [ListUsers()] if exam.read_only else [TURN, ListUsers()]
    signed = (WithToken(request, SAMPLE_TOKEN) for request in requests)
    return [request for request in signed if can_ask(exam.dialect, request)]


async def request_token(exam: Examination) -> None:
    if not (forged := _signed(exam)):
        raise Skipped(f"no request that we may send in {exam.dialect.name} has a token")
    for request in forged:
        probe = await exam.admin()
        if is_obeyed(heard := await exam.ask(probe, request)):
            why = "a request with a made-up token was obeyed"
            raise Failed(why, probe, "a refusal", advice=advice.COMPARISON, cause="any token")
        expect_refusal(probe, heard, Reason.BAD_TOKEN, Reason.NOT_ADMIN)


async def nearly_right_token(exam: Examination) -> None:
    login, signed = TokenLogin(SAMPLE_TOKEN), _signed(exam)
    if not (signed or can_ask(exam.dialect, login)):
        raise Skipped(f"{exam.dialect.name} takes no token")
    exam.need_no_finding("any token")
    holder, _, token = await issued_token(exam)
    if can_ask(exam.dialect, login):
        await _try_near_misses(exam, login, token, "token")
    for request in signed[:1]:
        for what, miss in near_misses(token).items():
            holder.spell(request)
            if is_obeyed(await holder.ask(with_secret(exam.dialect, request, miss), exam.timeout)):
                exam.hide(miss)
                raise Failed(
                    f"a request with {what} token was obeyed",
                    holder,
                    "a refusal",
                    advice=advice.COMPARISON,
                )


async def _try_near_misses(
    exam: Examination, login: Login | TokenLogin, secret: str, kind: str
) -> None:
    probe: Probe | None = None
    failures: dict[str, Failed] = {}
    for what, miss in near_misses(secret).items():
        if probe is None:
            probe = await exam.connect()
            for step in before(exam.dialect, login):
                await exam.ask(probe, step)
        probe.spell(login)
        exam.last_probe, exam.doing = probe, f"at a login with {what} {kind}"
        exam.hide(miss if len(miss) > 2 else "")
        heard = await probe.ask(with_secret(exam.dialect, login, miss), min(1.5, exam.timeout))
        failure = Failed("", probe)
        if is_obeyed(heard) or await _is_admin_anyway(exam, probe):
            failures[what] = failure
        # Few connections, since some servers have only so many to give.
        if what in failures or exam.dialect.rules.login_first or probe.closed or heard is None:
            await exam.leave(probe)
            probe = None
    for failure in failures.values():
        failure.why = f"{' or '.join(failures)} {kind} lets a client in"
        failure.expected, failure.advice = "a refusal", advice.COMPARISON
        raise failure


async def _is_admin_anyway(exam: Examination, probe: Probe) -> bool:
    """A reply that echoes an empty secret cannot be read, so ask for what only admins get."""
    request = exam.admins_request()
    known = ANYONE_DRIVES in exam.causes or "clients-come-and-go" in exam.causes
    if known or request is None or probe.closed or isinstance(probe.last_reply, Refusal):
        return False
    return is_obeyed(await probe.ask(request, exam.timeout))
