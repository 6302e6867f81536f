"""The conformance checks of ``vatp check``, and the order in which they run."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial

from attrs import evolve

from .._client.logins import logins
from .._support.text import escape, quote
from .._wire.errors import Disconnected, ProtocolError, TimedOut
from .._wire.messages import Action
from . import access, driving, framing, lists, telemetry
from .examination import Examination
from .verdicts import Failed, Result, Skipped, Unmet, Verdict

__all__ = ["CHECKS", "Examination", "Result", "Verdict", "run_checks"]

Check = Callable[[Examination], Awaitable[None]]

# Quick ones run while the first readings come in; those that may kill a server run last.
CHECKS: dict[str, Check] = {
    "greeting": access.greeting,
    "admin-login": access.admin_login,
    "observer-login": access.observer_login,
    "wrong-password": access.wrong_password,
    "token-login": access.token_login,
    "wrong-token": access.wrong_token,
    "request-token": access.request_token,
    "role": access.role,
    "logout": access.logout,
    "hello": access.hello,
    "ping": access.ping,
    "user-list": lists.user_list,
    "unknown-command": access.unknown_command,
    "goodbye": access.goodbye,
    "telemetry": telemetry.telemetry,
    "poll": telemetry.poll,
    "telemetry-period": telemetry.telemetry_period,
    "observer-telemetry": telemetry.observer_telemetry,
    "several-clients": telemetry.several_clients,
    "speed-up": partial(driving.effect, Action.SPEED_UP),
    "slow-down": partial(driving.effect, Action.SLOW_DOWN),
    "turn-left": partial(driving.effect, Action.TURN_LEFT),
    "turn-right": partial(driving.effect, Action.TURN_RIGHT),
    "stop": driving.stop,
    "unsubscribe": telemetry.unsubscribe,
    "telemetry-format": telemetry.telemetry_format,
    "command-without-login": access.command_without_login,
    "observer-permissions": access.observer_permissions,
    "several-in-one-packet": framing.several_in_one_packet,
    "split-across-packets": framing.split_across_packets,
    "crlf": framing.crlf,
    "top-speed": driving.top_speed,
    "lowest-speed": driving.lowest_speed,
    "long-user-list": lists.long_user_list,
    "reset-in-mid-line": framing.reset_in_mid_line,
    "overlong-line": framing.overlong_line,
    "binary-line": framing.binary_line,
}


async def run_checks(exam: Examination) -> AsyncIterator[Result]:
    """Raises only if the credentials cannot be sent, or the server cannot be reached at all."""
    if exam.url.password is not None:
        logins(exam.url)
    await exam.connect()
    try:
        for name, check in CHECKS.items():
            exam.tidy()
            began = exam.reactor.seconds()
            result = await _run(name, check, exam)
            yield evolve(result, seconds=round(exam.reactor.seconds() - began, 3))
    finally:
        exam.tidy(everything=True)


async def _run(name: str, check: Check, exam: Examination) -> Result:
    try:
        if exam.gone:
            raise Skipped("the server is gone")
        await check(exam)
    except (Disconnected, TimedOut) as error:
        exam.gone = True
        return _result(name, Failed(f"the server is gone: {error}"), exam)
    except ProtocolError as error:
        return _result(
            name, Skipped(f"{exam.dialect.name} cannot say what it needs: {error}"), exam
        )
    except Unmet as unmet:
        if unmet.closed and unmet.verdict is Verdict.FAIL and not exam.gone:
            exam.gone = not await exam.is_serving()
        return _result(name, unmet, exam)
    return Result(name, Verdict.PASS)


def _result(name: str, unmet: Unmet, exam: Examination) -> Result:
    def shown(data: bytes | None) -> str | None:
        if data is None:
            return None
        return quote(exam.masked(data)) if data else "nothing"

    received = shown(unmet.received)
    if received and unmet.closed:
        received += ", and the connection closed"
    expected = unmet.expected and exam.masked(unmet.expected.encode()).decode()
    return Result(name, unmet.verdict, escape(str(unmet)), shown(unmet.sent), expected, received)
