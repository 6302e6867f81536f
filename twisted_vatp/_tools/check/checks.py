"""The checks: what each demands, which dialects it applies to, and which scenarios serve it."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum

from attrs import evolve, frozen

from ..._client.url import URL
from ..._protocol import messages as m
from ..._protocol.abilities import abilities, can_ask
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.logins import is_pushed_to
from ...tables._dialect import tables_of
from ..judges.access import NO_OBSERVER
from ..probe.forgery import nameless_hello
from ..probe.player import accounts_of, observers_login
from .scenarios import access, driving, load, requests, secrets, wire
from .scenarios.common import Scenario


class Need(Enum):
    """What a check cannot do without, each with the words for its lack."""

    DRIVING = "it would move the vehicle (--read-only)"
    PROCESS = "it needs --run"
    ADMIN = "no admin could log in; give the admin's account in the URL"
    OBSERVER = NO_OBSERVER
    READINGS = "no readings came"
    SANITIZER = "it needs a server that is built with -fsanitize=address,undefined"


@frozen
class Feature:
    """Something that not each dialect has."""

    name: str
    is_in: Callable[[IDialect], object]
    comes_with_an_account: bool = False
    """Whether the user shows that it is there, by giving an observer's account."""


@frozen
class Check:
    demands: str
    scenarios: tuple[Scenario, ...] = ()
    """The first must be played to its end for a pass. With none, each gentle one serves it."""
    features: tuple[Feature, ...] = ()
    needs: tuple[Need, ...] = ()
    follows_from: tuple[str, ...] = ()
    """The checks whose faults make this one fail too."""
    guards_access: bool = False
    is_measured: bool = False
    """Whether a busy machine can make it fail."""


def _ability(name: str, fact: str) -> Feature:
    return Feature(name, lambda dialect: getattr(abilities(dialect), fact))


def _request(name: str, *requests: m.Request) -> Feature:
    return Feature(name, lambda dialect: any(can_ask(dialect, each) for each in requests))


def _command(*actions: m.Action) -> Feature:
    return _request(" or ".join(each.value for each in actions), *map(m.Command, actions))


def _value(name: str) -> Feature:
    def is_in(dialect: IDialect) -> bool:
        rows = [
            row
            for row in getattr(tables_of(dialect).get("server"), "rows", ())
            if row.kind is m.Telemetry
        ]
        return not tables_of(dialect) or any(name in row.names for row in rows)

    return Feature(f"{name} in its readings", is_in)


def _pushes(dialect: IDialect) -> bool:
    return abilities(dialect).has_readings and any(
        is_pushed_to(dialect, login) for login in (None, m.Login("ana", "1234"), m.Subscribe())
    )


def _has_tokens(dialect: IDialect) -> bool:
    return abilities(dialect).has_token_login or abilities(dialect).has_tokens_in_requests


def _way_in_for_observers(dialect: IDialect) -> m.Request | None:
    url = URL(dialect, "localhost")
    return observers_login(url, accounts_of(url))


def _has_an_observers_login(dialect: IDialect) -> bool:
    """A hello lets an observer in too, but has a check of its own."""
    return not isinstance(_way_in_for_observers(dialect), m.Hello | None)


def _states_the_role(dialect: IDialect) -> bool:
    return isinstance(_way_in_for_observers(dialect), m.Login) and abilities(dialect).states_role


_TURNS = m.Action.TURN_LEFT, m.Action.TURN_RIGHT

LOGIN = _ability("login", "has_login")
OBSERVERS = Feature("login for observers", _way_in_for_observers, comes_with_an_account=True)
TOKEN_LOGIN = _ability("login by token", "has_token_login")
LIST = _ability("user list", "lists_users")
PUSHES = Feature("readings that come unasked", _pushes)
COMMANDS = _ability("commands", "actions")
ENDS = Feature("mark for a request's end", lambda each: framing_of(each, "client").has_an_end)
LINES = Feature("lines", lambda each: framing_of(each, "client").separator in (b"\n", b"\r\n"))
BARE_LF = Feature(
    "line end of LF alone", lambda each: framing_of(each, "client").separator == b"\n"
)

_ADMIN, _READINGS, _PROCESS = (Need.ADMIN,), (Need.READINGS,), (Need.PROCESS,)
_DRIVES = Need.DRIVING, Need.ADMIN, Need.READINGS
_ASK, _ARRIVE, _LISTEN = (requests.ask_each,), (requests.arrive,), (requests.listen,)
_MATRIX = access.matrix, access.look_closer
_SHOWS = "it is accepted, and shows in the readings"
_SURVIVES = "the server survives (a warning)"


def _driving(demands: str, *actions: m.Action, follows_from: tuple[str, ...] = ()) -> Check:
    scenarios = driving.drive, access.look_closer
    value = "battery" if m.Action.RECHARGE in actions else "speed"
    shown = () if set(actions) <= set(_TURNS) else (_value(value),)
    return Check(demands, scenarios, (_command(*actions), *shown), _DRIVES, follows_from)


def _access(
    demands: str,
    scenarios: tuple[Scenario, ...],
    *features: Feature,
    needs: tuple[Need, ...] = (Need.DRIVING, Need.ADMIN),
    follows_from: tuple[str, ...] = (),
) -> Check:
    return Check(demands, scenarios, (LOGIN, *features), needs, follows_from, guards_access=True)


_AS_AN_OBSERVER = Need.DRIVING, Need.ADMIN, Need.OBSERVER

CHECKS: dict[str, Check] = {
    "connection": Check("a first client is served", (requests.arrive, *_ASK)),
    "greeting": Check("the server greets", (*_ARRIVE, *_ASK), (_ability("greeting", "greets"),)),
    "admin-login": Check("an admin gets in", _ARRIVE, (LOGIN,), _ADMIN),
    "observer-login": Check(
        "an observer gets in",
        _ARRIVE,
        (evolve(OBSERVERS, is_in=_has_an_observers_login),),
        (Need.OBSERVER,),
    ),
    "token-login": Check(
        "a token lets its holder in", (secrets.use_a_token,), (TOKEN_LOGIN,), _ADMIN
    ),
    "token-after-close": Check(
        "a token outlives its connection", (secrets.use_a_token,), (TOKEN_LOGIN,), _ADMIN
    ),
    "role": Check(
        "it tells each client its role", _ASK, (_request("request for the role", m.AskRole()),)
    ),
    "hello": Check("a name comes back", _ASK, (_request("hello", m.Hello("ana")),)),
    "hello-without-name": Check(
        "it is refused", _ASK, (Feature("refusal for it", nameless_hello),)
    ),
    "ping": Check("it gets its reply", _ASK, (_request("ping", m.Ping()),)),
    "user-list": Check(
        "it has its header, its end, its count and the admin, and none who have left",
        (requests.list_users,),
        (LIST,),
        _ADMIN,
    ),
    "unknown-command": Check("an unknown or lengthened action is refused", (access.matrix,)),
    "goodbye": Check(
        "it gets its reply, and the server closes",
        (requests.say_goodbye,),
        (_request("goodbye", m.Quit()),),
    ),
    "wording": Check("each reply is in the table"),
    "one-reply": Check("each request gets one reply"),
    "message-end": Check("each message has its end"),
    "stray-bytes": Check("nothing follows the end of a message"),
    "telemetry": Check("readings come", _LISTEN),
    "poll": Check("a reading comes when asked for", _ASK, (_request("poll", m.Poll()),)),
    "telemetry-period": Check(
        "they are --interval apart, within 15 %", _LISTEN, (PUSHES,), _READINGS, is_measured=True
    ),
    "observer-telemetry": Check(
        "observers get them", _LISTEN, (PUSHES, LOGIN), (Need.OBSERVER, Need.READINGS)
    ),
    "several-clients": Check("a second client is served too", _LISTEN, (), _READINGS),
    "unsubscribe": Check(
        "no more readings come",
        (requests.unsubscribe, *_LISTEN),
        (_request("way to unsubscribe", m.Unsubscribe()),),
        _READINGS,
    ),
    "telemetry-format": Check("every reading is well formed", _LISTEN, (), _READINGS),
    "speed-up": _driving(_SHOWS, m.Action.SPEED_UP),
    "slow-down": _driving(_SHOWS, m.Action.SLOW_DOWN, follows_from=("speed-up",)),
    "turn-left": _driving(_SHOWS, m.Action.TURN_LEFT),
    "turn-right": _driving(_SHOWS, m.Action.TURN_RIGHT),
    "turn-step": _driving("each turn is the same step, all the way round", *_TURNS),
    "stop": _driving(_SHOWS, m.Action.STOP),
    "recharge": _driving(_SHOWS, m.Action.RECHARGE),
    "top-speed": _driving(
        "speeding up ends, in the table's refusal if it has one",
        m.Action.SPEED_UP,
        follows_from=("speed-up",),
    ),
    "lowest-speed": _driving(
        "slowing down ends at 0, in the table's refusal if it has one",
        m.Action.SLOW_DOWN,
        follows_from=("speed-up", "slow-down"),
    ),
    "battery": Check("it stays within 0 to 100", (), (_value("battery"),), needs=_READINGS),
    "refused-command": Check(
        "it changes nothing",
        (access.matrix, driving.drive, access.look_closer),
        (COMMANDS,),
        _DRIVES,
    ),
    "command-without-login": _access("it neither drives nor lists", _MATRIX),
    "observer-permissions": _access(
        "observers neither drive nor list", _MATRIX, OBSERVERS, needs=_AS_AN_OBSERVER
    ),
    "claimed-role": _access(
        "an observer's account does not log in as an admin",
        _MATRIX,
        Feature("observers' accounts with a role in the login", _states_the_role),
        needs=_AS_AN_OBSERVER,
        follows_from=("wrong-password",),
    ),
    "failed-login": _access(
        "no command is obeyed after it",
        _MATRIX,
    ),
    "logout": _access("no command is obeyed after it", _MATRIX, _request("logout", m.Logout())),
    "wrong-password": _access("it is refused", (access.matrix,), needs=_ADMIN),
    "nearly-right-password": _access(
        "an empty, cut-short, lengthened or other-case one is refused",
        (secrets.guess_passwords, access.matrix),
        needs=_ADMIN,
        follows_from=("wrong-password",),
    ),
    "wrong-token": _access(
        "it is refused",
        (secrets.guess_tokens, secrets.use_a_token),
        TOKEN_LOGIN,
        needs=_ADMIN,
    ),
    "request-token": _access(
        "a request with a made-up token is refused",
        (secrets.guess_tokens,),
        _ability("token in its requests", "has_tokens_in_requests"),
    ),
    "nearly-right-token": _access(
        "as for passwords, in logins and in requests",
        (secrets.guess_tokens, secrets.use_a_token),
        Feature("tokens", _has_tokens),
        needs=_ADMIN,
        follows_from=("wrong-token", "request-token"),
    ),
    "split-across-packets": Check("a request in pieces is one", (wire.split,), (ENDS,)),
    "several-in-one-packet": Check(
        "each request gets its reply",
        (wire.join,),
        (ENDS,),
        (),
        ("split-across-packets", "message-end"),
    ),
    "crlf": Check("a line may end in CRLF (a warning)", (wire.end_in_crlf,), (BARE_LF,)),
    "blank-line": Check(
        "the connection outlives one (a warning)", (wire.send_a_blank_line,), (LINES,)
    ),
    "clients-come-and-go": Check(
        "the others keep their roles and replies, and a newcomer inherits nothing",
        (load.come_and_go, access.matrix),
    ),
    "long-argument": Check(
        "the server survives a long name, password, token or action",
        (wire.send_long_arguments,),
        follows_from=("overlong-line",),
    ),
    "reset-in-mid-line": Check(_SURVIVES, (wire.vanish,)),
    "binary-line": Check(_SURVIVES, (wire.send_binary,)),
    "overlong-line": Check(
        "the server survives, and gives the error if there is one (a warning)",
        (wire.send_an_overlong_line,),
    ),
    "clients-at-once": Check(
        "clients that connect in one moment are all served",
        (load.connect_at_once,),
        follows_from=("several-clients",),
    ),
    "client-leaves-early": Check(
        "the server survives a client that does not read its replies", (load.leave_early,)
    ),
    "slow-reader": Check(
        "a client that stops reading does not hold up the others",
        (load.stop_reading,),
        (ENDS,),
        follows_from=("several-clients",),
    ),
    "crowd": Check(
        f"it serves {load.CROWD} clients, or turns some away",
        (load.crowd,),
        follows_from=("several-clients",),
    ),
    "long-user-list": Check(
        "it lists a crowd, and the count agrees",
        (load.crowd,),
        (LIST,),
        _ADMIN,
        ("user-list", "message-end"),
    ),
    "connections-in-a-lifetime": Check(
        f"it serves {load.LIFETIME_CLIENTS} clients, one after another", (load.pass_through,)
    ),
    "reply-time": Check("no reply took over --timeout (a warning)", is_measured=True),
    "busy-loop": Check(
        "it sleeps when there is nothing to do (a warning)",
        (requests.idle,),
        needs=_PROCESS,
        is_measured=True,
    ),
    "leaks": Check(
        "it gives back what a client has used (a warning)",
        (load.pass_through,),
        needs=_PROCESS,
        follows_from=("busy-loop",),
        is_measured=True,
    ),
    "sanitizer": Check(
        "a server that is built with -fsanitize reports nothing",
        needs=(Need.PROCESS, Need.SANITIZER),
    ),
}
