"""The conformance checks of ``vatp check``, and the order in which they run."""

from __future__ import annotations

from collections.abc import AsyncIterator, Collection
from functools import partial

from .._wire.messages import Action
from . import access, advice, company, driving, framing, lists, secrets, small_talk, telemetry
from .examination import Examination
from .runner import Check, Runner
from .verdicts import Failed, Result, Verdict, Warned

__all__ = ["CHECKS", "Examination", "Result", "Verdict", "run_checks"]

_SHOWS = "it is accepted, and shows in one of the next two readings"

# Quick ones run while the first readings come in. Wrong secrets, which may lock us out, come late;
# and those that may kill a server come last.
CHECKS: dict[str, Check] = {
    "connection": Check(small_talk.connection, "a first client is served", watched=False),
    "greeting": Check(small_talk.greeting, "the server greets", watched=False),
    "admin-login": Check(access.admin_login, "an admin gets in", watched=False),
    "observer-login": Check(access.observer_login, "an observer gets in"),
    "token-login": Check(access.token_login, "a token lets its holder in"),
    "token-after-close": Check(access.token_after_close, "a token outlives its connection"),
    "role": Check(access.role, "it tells each client its role"),
    "hello": Check(small_talk.hello, "a name comes back"),
    "hello-without-name": Check(small_talk.hello_without_name, "it is refused"),
    "ping": Check(small_talk.ping, "it gets its reply"),
    "user-list": Check(lists.user_list, "it has its header, its end, its count and the admin"),
    "unknown-command": Check(small_talk.unknown_command, "it is refused"),
    "goodbye": Check(small_talk.goodbye, "it gets its reply, and the server closes"),
    "telemetry": Check(telemetry.telemetry, "readings come"),
    "poll": Check(telemetry.poll, "a reading comes when asked for"),
    "telemetry-period": Check(telemetry.telemetry_period, "they are --interval apart, within 15 %"),
    "observer-telemetry": Check(telemetry.observer_telemetry, "observers get them"),
    "several-clients": Check(telemetry.several_clients, "a second client gets them"),
    "speed-up": Check(partial(driving.effect, Action.SPEED_UP), _SHOWS),
    "slow-down": Check(partial(driving.effect, Action.SLOW_DOWN), _SHOWS),
    "turn-left": Check(partial(driving.effect, Action.TURN_LEFT), _SHOWS),
    "turn-right": Check(partial(driving.effect, Action.TURN_RIGHT), _SHOWS),
    "stop": Check(driving.stop, _SHOWS),
    "unsubscribe": Check(telemetry.unsubscribe, "no more readings come"),
    "telemetry-format": Check(telemetry.telemetry_format, "every reading is well formed"),
    "command-without-login": Check(access.command_without_login, "it is refused"),
    "observer-permissions": Check(access.observer_permissions, "observers neither drive nor list"),
    "logout": Check(access.logout, "no command is obeyed after it"),
    "several-in-one-packet": Check(framing.several_in_one_packet, "each request gets its reply"),
    "split-across-packets": Check(framing.split_across_packets, "a request in pieces is one"),
    "crlf": Check(framing.crlf, "a line may end in CRLF (a warning)"),
    "blank-line": Check(framing.blank_line, "the connection outlives one (a warning)"),
    "top-speed": Check(driving.top_speed, "speeding up ends in the specified refusal"),
    "lowest-speed": Check(driving.lowest_speed, "slowing down ends in the specified refusal"),
    "wrong-password": Check(secrets.wrong_password, "it is refused"),
    "nearly-right-password": Check(
        secrets.nearly_right_password,
        "an empty, cut-short, lengthened or other-case one is refused",
    ),
    "wrong-token": Check(secrets.wrong_token, "it is refused"),
    "request-token": Check(secrets.request_token, "a request with a made-up token is refused"),
    "nearly-right-token": Check(
        secrets.nearly_right_token, "as for passwords, in logins and in requests"
    ),
    "clients-come-and-go": Check(company.come_and_go, "the others keep their roles and replies"),
    "reset-in-mid-line": Check(
        framing.reset_in_mid_line, "the server survives (a warning)", deadly=Warned
    ),
    "binary-line": Check(framing.binary_line, "the server survives (a warning)", deadly=Warned),
    "overlong-line": Check(
        framing.overlong_line,
        "the server survives, and gives the error if there is one (a warning)",
        deadly=Warned,
    ),
    "clients-at-once": Check(
        company.at_once,
        "clients that connect in one moment are all served",
        deadly=Failed,
        advice=advice.RACE,
    ),
    "client-leaves-early": Check(
        company.leaves_early,
        "the server survives a client that does not read its replies",
        deadly=Failed,
        advice=advice.SIGPIPE,
    ),
    "crowd": Check(
        company.crowd,
        "it survives 200 clients, or turns some away",
        deadly=Failed,
        advice=advice.CROWD,
    ),
    "long-user-list": Check(
        lists.long_user_list,
        "it lists a crowd, and the count agrees",
        deadly=Failed,
        advice=advice.LONG_LIST,
    ),
    "connections-in-a-lifetime": Check(
        company.lifetime,
        "it serves 300 clients, one after another",
        deadly=Failed,
        advice=advice.LIFETIME,
    ),
    "reply-time": Check(
        small_talk.reply_time, "no reply took over --timeout (a warning)", watched=False
    ),
}


def run_checks(exam: Examination, only: Collection[str] = ()) -> AsyncIterator[Result]:
    return Runner(exam, {k: v for k, v in CHECKS.items() if not only or k in only}).run()
