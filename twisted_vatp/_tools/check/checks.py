"""The checks. One record holds all that is particular to a check, and only it has the name."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from attrs import frozen

from ..._protocol import messages as m
from ..._protocol.messages import Action, Reason
from ..judges import (
    access,
    breakdown,
    driving,
    lists,
    process,
    replies,
    service,
    telemetry,
    turning,
    wire,
    wording,
)
from ..judges.breakdown import A_LIFETIME, OVERRUN
from ..judges.case import Judge
from ..judges.roster import ClientKind
from ..judges.situations import Situation, Variation
from ..probe.player import Scenario
from . import conditions as has
from .conditions import Feature, Need
from .scenarios import access as attempts
from .scenarios import load, requests, secrets, together
from .scenarios import wire as oddly
from .scenarios.driving import drive


@frozen
class Check:
    name: str
    demands: str
    advice: str | None
    """The usual cause of a finding, in C. The report shows it as a guess."""
    about: Sequence[object] = ()
    """A judgement that is about one of these is this check's, whichever judge made it."""
    judges: Sequence[Judge] = ()
    """So are the judgements of these that are about nothing else."""
    scenarios: Sequence[Scenario] = ()
    """These must be played to their end for a pass. With none, each gentle one serves it."""
    also_played: Sequence[Scenario] = ()
    features: Sequence[Feature] = ()
    needs: Sequence[Need] = ()
    follows_from: Sequence[str] = ()
    """The checks whose faults make this one fail too."""

    @property
    def guards_access(self) -> bool:
        return any(isinstance(each, ClientKind) for each in self.about)


JUDGES_OF_MANY_CHECKS: list[Judge] = [
    breakdown.breakdown,
    service.neglect,
    service.lost_rights,
    service.dropped_clients,
    access.breaches,
    access.refusals,
    replies.successes,
    replies.bad_requests,
    replies.closes,
    wire.packets,
    driving.effects,
]

_WORDING = "Compare the text in your send() with the specification, letter by letter."
_PERMISSION = "Check the role of this very connection before each command, and before the list."
_COMPARISON = (
    "Compare secrets with strcmp(), not strncmp() or strcasecmp(); refuse an empty one, and check "
    "what sscanf() returns."
)
_TOKEN_STORE = "The token is kept in the client's slot: keep it with the account."
_WHOLE_WORD = "Compare the whole word with strcmp(), and end the chain of ifs with a refusal."
_BROADCAST = (
    "The loop that sends readings must reach every client in the list, once for each interval."
)
_TURN = "A left turn subtracts a step from the heading, and a right turn adds one."
_NO_LIMIT = "Compare the value with its limit before you change it."
_NOT_A_LINE = (
    "recv() returns bytes, not a message: keep them in a buffer for each client, and handle "
    "every whole message in it."
)
_SURVIVES = "the server survives (a warning)"
_DRIVES = Need.DRIVING, Need.ADMIN, Need.READINGS
_AS_AN_OBSERVER = Need.DRIVING, Need.ADMIN, Need.OBSERVER


def _answered(name: str, demands: str, request: m.Request, words: str) -> Check:
    feature = has.request(words, request)
    return Check(name, demands, _WORDING, [type(request)], (), [requests.ask_each], (), [feature])


def _of_readings(name: str, demands: str, advice: str, judge: Judge, **more: Any) -> Check:
    more = {"needs": [Need.READINGS], "features": [has.READINGS], **more}
    return Check(name, demands, advice, judges=[judge], scenarios=[requests.listen], **more)


def _of_driving(name: str, demands: str, advice: str, *features: Feature, **more: Any) -> Check:
    played: dict[str, Any] = {"scenarios": [drive], "also_played": [attempts.look_closer]}
    return Check(name, demands, advice, features=features, needs=_DRIVES, **played, **more)


def _of_a_command(action: Action, *features: Feature, **more: Any) -> Check:
    demands = "it is accepted, and shows in the readings"
    advice = turning.NO_EFFECT if features else _TURN
    features = has.command(action), *features
    return _of_driving(action.value, demands, advice, *features, about=[action], **more)


def _of_access(
    name: str, demands: str, advice: str, kind: ClientKind, *scenarios: Scenario, **more: Any
) -> Check:
    more = {"needs": [Need.DRIVING, Need.ADMIN], "also_played": [attempts.look_closer], **more}
    features = [has.LOGIN, *more.pop("features", ())]
    about = [kind, *more.pop("about", ())]
    return Check(name, demands, advice, about, scenarios=scenarios, features=features, **more)


def _of(
    situation: Hashable, name: str, demands: str, advice: str, *scenarios: Scenario, **more: Any
) -> Check:
    return Check(name, demands, advice, [situation], scenarios=scenarios, **more)


_OF_REQUESTS = [
    Check(
        "connection",
        "a first client is served",
        OVERRUN,
        judges=[breakdown.survival],
        scenarios=[requests.arrive],
        also_played=[requests.ask_each],
    ),
    Check(
        "greeting",
        "the server greets",
        _WORDING,
        judges=[replies.greeting],
        scenarios=[requests.arrive],
        also_played=[requests.ask_each],
        features=[has.GREETING],
    ),
    Check(
        "admin-login",
        "an admin gets in",
        _WORDING,
        about=[m.Login, m.Step],
        scenarios=[requests.arrive],
        features=[has.LOGIN],
        needs=[Need.ADMIN],
    ),
    Check(
        "observer-login",
        "an observer gets in",
        _WORDING,
        about=[m.Observe, m.Subscribe],
        scenarios=[requests.arrive],
        features=[has.OBSERVERS_LOGIN],
        needs=[Need.OBSERVER],
    ),
    Check(
        "token-login",
        "a token lets its holder in",
        _TOKEN_STORE,
        about=[m.TokenLogin],
        judges=[access.token_login],
        scenarios=[secrets.use_a_token],
        features=[has.TOKEN_LOGIN],
        needs=[Need.ADMIN],
    ),
    Check(
        "token-after-close",
        "a token outlives its connection",
        _TOKEN_STORE,
        judges=[access.token_after_close],
        scenarios=[secrets.use_a_token],
        features=[has.TOKEN_LOGIN],
        needs=[Need.ADMIN],
    ),
    _answered("role", "it tells each client its role", m.AskRole(), "request for the role"),
    _answered("hello", "a name comes back", m.Hello("ana"), "hello"),
    _of(
        Reason.MISSING_NAME,
        "hello-without-name",
        "it is refused",
        _WHOLE_WORD,
        requests.ask_each,
        features=[has.NAMELESS_HELLO],
    ),
    _answered("ping", "it gets its reply", m.Ping(), "ping"),
    Check(
        "user-list",
        "it has its header, its end, its count and the admin, and none who have left",
        "Count the entries in the loop that writes them, and send the list's first and last lines.",
        about=[m.ListUsers],
        judges=[lists.lists, lists.members],
        scenarios=[requests.list_users],
        features=[has.LIST],
        needs=[Need.ADMIN],
    ),
    _of(
        Reason.UNKNOWN_ACTION,
        "unknown-command",
        "an unknown or lengthened action is refused",
        _WHOLE_WORD,
        attempts.unknown_commands,
    ),
    _of(
        m.Quit,
        "goodbye",
        "it gets its reply, and the server closes",
        _WORDING,
        requests.say_goodbye,
        features=[has.request("goodbye", m.Quit())],
    ),
    Check(
        "wording", "each reply is in the table", _WORDING, [wording.unreadable], [wording.wording]
    ),
    Check(
        "one-reply",
        "each request gets one reply",
        "One branch calls send(), and then goes on to the send() at the end.",
        about=[m.Command, replies.missing_replies],
        judges=[replies.one_reply],
    ),
    Check(
        "message-end",
        "each message has its end",
        "Add the end of the message, such as \\n, to what you pass to send().",
        judges=[wire.ends],
    ),
    Check(
        "stray-bytes",
        "nothing follows the end of a message",
        "The length given to send() is too great: pass strlen(text), and not sizeof, strlen() + 1 "
        "or a number.",
        judges=[wire.strays],
    ),
]

_OF_READINGS = [
    _of_readings(
        "telemetry", "readings come", _BROADCAST, telemetry.arrival, about=[m.Telemetry], needs=()
    ),
    _answered("poll", "a reading comes when asked for", m.Poll(), "poll"),
    _of_readings(
        "telemetry-period",
        "they are --interval apart, within 15 %",
        "Look at the sleep() in the loop that sends readings, and at what else it waits for.",
        telemetry.period,
        features=[has.PUSHES],
    ),
    _of_readings(
        "observer-telemetry",
        "observers get them",
        _BROADCAST,
        telemetry.observers,
        features=[has.PUSHES, has.LOGIN],
        needs=[Need.OBSERVER, Need.READINGS],
    ),
    _of_readings(
        "several-clients",
        "a second client is served too",
        "One thread serves a client to its end, or the loop that sends readings ends after one.",
        telemetry.delivery,
        about=[Situation.SECOND_CLIENT],
        features=(),
    ),
    Check(
        "unsubscribe",
        "no more readings come",
        _BROADCAST,
        about=[m.Unsubscribe],
        judges=[telemetry.unsubscribing],
        scenarios=[requests.unsubscribe],
        also_played=[requests.listen],
        features=[has.request("way to unsubscribe", m.Unsubscribe())],
        needs=[Need.READINGS],
    ),
    _of_readings(
        "telemetry-format",
        "every reading is well formed",
        "Compare the format of your snprintf() with the specification: %d, or %.1f?",
        telemetry.reading_format,
    ),
]

_OF_THE_VEHICLE = [
    _of_a_command(Action.SPEED_UP, has.value("speed")),
    _of_a_command(Action.SLOW_DOWN, has.value("speed"), follows_from=["speed-up"]),
    _of_a_command(Action.TURN_LEFT),
    _of_a_command(Action.TURN_RIGHT),
    _of_driving(
        "turn-step",
        "each turn is the same step, all the way round",
        "In C, -90 % 360 is -90: write (heading + 360 - step) % 360, with one step for both sides.",
        has.command(Action.TURN_LEFT, Action.TURN_RIGHT),
        judges=[turning.turns],
    ),
    _of_a_command(Action.STOP, has.value("speed")),
    _of_a_command(Action.RECHARGE, has.value("battery"), judges=[driving.recharging]),
    _of_driving(
        "top-speed",
        "speeding up ends, in the table's refusal if it has one",
        _NO_LIMIT,
        has.command(Action.SPEED_UP),
        has.value("speed"),
        about=[Reason.TOP_SPEED],
        judges=[driving.top_speed],
        follows_from=["speed-up"],
    ),
    _of_driving(
        "lowest-speed",
        "slowing down ends at 0, in the table's refusal if it has one",
        _NO_LIMIT,
        has.command(Action.SLOW_DOWN),
        has.value("speed"),
        about=[Reason.STOPPED],
        judges=[driving.lowest_speed],
        follows_from=["speed-up", "slow-down"],
    ),
    Check(
        "battery",
        "it stays within 0 to 100",
        _NO_LIMIT,
        judges=[driving.ranges],
        features=[has.value("battery")],
        needs=[Need.READINGS],
    ),
    Check(
        "refused-command",
        "it changes nothing",
        "The code goes on after it has sent the refusal: return there.",
        judges=[driving.refused_commands],
        scenarios=[attempts.unknown_commands],
        also_played=[*attempts.ATTEMPTS, drive, attempts.look_closer],
        features=[has.COMMANDS],
        needs=_DRIVES,
        follows_from=["clients-come-and-go"],
    ),
]

_OF_ACCESS = [
    _of_access(
        "command-without-login",
        "it neither drives nor lists",
        _PERMISSION,
        ClientKind.STRANGER,
        attempts.without_a_login,
    ),
    _of_access(
        "observer-permissions",
        "observers neither drive nor list",
        _PERMISSION,
        ClientKind.OBSERVER,
        attempts.as_an_observer,
        also_played=[attempts.look_closer, *together.ROUNDS],
        features=[has.OBSERVERS],
        needs=_AS_AN_OBSERVER,
    ),
    _of_access(
        "claimed-role",
        "an observer's account does not log in as an admin",
        "The role is taken from the request: take it from the account.",
        ClientKind.CLAIMS_ADMIN,
        attempts.with_a_claimed_role,
        features=[has.STATED_ROLE],
        needs=_AS_AN_OBSERVER,
        follows_from=["wrong-password"],
    ),
    _of_access(
        "failed-login",
        "no command is obeyed after it",
        "The role is stored before the password is compared.",
        ClientKind.FAILED_LOGIN,
        attempts.after_a_failed_login,
    ),
    _of_access(
        "logout",
        "no command is obeyed after it",
        "The logout must clear the connection's role, and end its token.",
        ClientKind.LOGGED_OUT,
        attempts.after_a_logout,
        about=[m.Logout],
        features=[has.request("logout", m.Logout())],
    ),
    _of_access(
        "wrong-password",
        "it is refused",
        _COMPARISON,
        ClientKind.WRONG_PASSWORD,
        attempts.after_a_failed_login,
        judges=[access.given_away],
        also_played=[secrets.guess_passwords],
        needs=[Need.ADMIN],
    ),
    _of_access(
        "nearly-right-password",
        "an empty, cut-short, lengthened or other-case one is refused",
        _COMPARISON,
        ClientKind.NEAR_PASSWORD,
        secrets.guess_passwords,
        also_played=[attempts.with_an_empty_password],
        needs=[Need.ADMIN],
        follows_from=["wrong-password"],
    ),
    _of_access(
        "wrong-token",
        "it is refused",
        _COMPARISON,
        ClientKind.WRONG_TOKEN,
        secrets.guess_tokens,
        also_played=[secrets.use_a_token],
        features=[has.TOKEN_LOGIN],
        needs=[Need.ADMIN],
    ),
    _of_access(
        "request-token",
        "a request with a made-up token is refused",
        _COMPARISON,
        ClientKind.ADMIN_WITH_BAD_TOKEN,
        secrets.guess_tokens,
        also_played=(),
        features=[has.REQUEST_TOKENS],
    ),
    _of_access(
        "nearly-right-token",
        "as for passwords, in logins and in requests",
        _COMPARISON,
        ClientKind.NEAR_TOKEN,
        secrets.guess_tokens,
        also_played=[secrets.use_a_token],
        features=[has.TOKENS],
        needs=[Need.ADMIN],
        follows_from=["wrong-token", "request-token"],
    ),
]

_OF_SITUATIONS = [
    _of(
        Variation.SPLIT,
        "split-across-packets",
        "a request in pieces is one",
        _NOT_A_LINE,
        oddly.split,
        features=[has.ENDS],
    ),
    _of(
        Variation.JOINED,
        "several-in-one-packet",
        "each request gets its reply",
        _NOT_A_LINE,
        oddly.join,
        features=[has.ENDS],
        follows_from=["split-across-packets", "message-end"],
    ),
    _of(
        Variation.CRLF,
        "crlf",
        "a line may end in CRLF (a warning)",
        "telnet and Windows end a line with \\r\\n: cut off the \\r too.",
        oddly.end_in_crlf,
        features=[has.BARE_LF],
    ),
    Check(
        "blank-line",
        "the connection outlives one (a warning)",
        "A line of length 0 is taken for the 0 that recv() returns at the end of the stream.",
        judges=[wire.blank_lines],
        scenarios=[oddly.send_a_blank_line],
        features=[has.LINES],
    ),
    _of(
        Situation.COME_AND_GO,
        "clients-come-and-go",
        "the others keep their roles and replies, and a newcomer inherits nothing",
        "A thread keeps a pointer or an index into the array of clients, and removing a client "
        "moves the others: give each client a slot that never moves, and clear it for the next.",
        *together.ROUNDS,
        also_played=[*attempts.ATTEMPTS, secrets.use_a_token, oddly.split],
    ),
    _of(
        Situation.LONG_ARGUMENT,
        "long-argument",
        "the server survives a long name, password, token or action",
        "strcpy(), sprintf() or a %s in sscanf() has no limit: give each the buffer's size.",
        oddly.send_long_arguments,
        follows_from=["overlong-line"],
    ),
    _of(Situation.RESET, "reset-in-mid-line", _SURVIVES, OVERRUN, oddly.vanish),
    _of(
        Situation.BINARY,
        "binary-line",
        _SURVIVES,
        f'The request is the format of printf(): write printf("%s", line). {OVERRUN}',
        oddly.send_binary,
    ),
    _of(
        Situation.OVERLONG,
        "overlong-line",
        "the server survives, and gives the error if there is one (a warning)",
        OVERRUN,
        oddly.send_an_overlong_line,
        judges=[wire.long_lines],
        follows_from=["long-argument"],
    ),
    _of(
        Situation.AT_ONCE,
        "clients-at-once",
        "clients that connect in one moment are all served",
        "A thread gets the address of a variable that the next accept() overwrites: pass it a copy "
        "from malloc().",
        load.connect_at_once,
        follows_from=["several-clients"],
    ),
    _of(
        Situation.LEAVES_EARLY,
        "client-leaves-early",
        "the server survives a client that does not read its replies",
        "send() to a client that has left raises SIGPIPE, which kills the process: pass "
        "MSG_NOSIGNAL, or call signal(SIGPIPE, SIG_IGN).",
        load.leave_early,
    ),
    _of(
        Situation.SLOW_READER,
        "slow-reader",
        "a client that stops reading does not hold up the others",
        "send() waits for a client whose buffer is full, and the others wait for it: pass "
        "MSG_DONTWAIT, and drop that client.",
        load.stop_reading,
        features=[has.ENDS],
        follows_from=["several-clients"],
    ),
    _of(
        Situation.CROWD,
        "crowd",
        f"it serves {load.CROWD} clients, or turns some away",
        "The array of clients is full and nothing checks that: refuse a client that has no room.",
        load.crowd,
        judges=[breakdown.crowd],
        follows_from=["several-clients"],
    ),
    _of(
        Situation.LONG_LIST,
        "long-user-list",
        "it lists a crowd, and the count agrees",
        "strcat() or snprintf() runs past a fixed buffer: check the room that is left, and count "
        "only what you list.",
        load.list_a_crowd,
        features=[has.LIST],
        needs=[Need.ADMIN],
        follows_from=["user-list", "message-end"],
    ),
    _of(
        Situation.LIFETIME,
        "connections-in-a-lifetime",
        f"it serves {A_LIFETIME} clients, one after another",
        "The count of clients only goes up, or a slot is not freed when its client leaves.",
        load.pass_through,
    ),
]

_OF_THE_PROCESS = [
    Check(
        "reply-time",
        "no reply took over --timeout (a warning)",
        "A sleep() runs while a mutex is held, or in the thread that answers.",
        judges=[replies.reply_time],
    ),
    Check(
        "busy-loop",
        "it sleeps when there is nothing to do (a warning)",
        "A loop does not end when recv() returns 0, or it waits for the time without a sleep.",
        judges=[process.busy_loop],
        scenarios=[requests.idle],
        needs=[Need.PROCESS],
    ),
    Check(
        "leaks",
        "it gives back what a client has used (a warning)",
        "What malloc() gave for a client is not freed when it has left.",
        judges=[process.leaks],
        scenarios=[load.pass_through],
        needs=[Need.PROCESS],
        follows_from=["busy-loop"],
    ),
    Check(
        "sanitizer",
        "a server that is built with -fsanitize reports nothing",
        "The report names the line. What happens there can differ from one run to the next.",
        judges=[process.sanitizer],
        needs=[Need.PROCESS, Need.SANITIZER],
    ),
]

CHECKS = {
    each.name: each
    for group in (
        _OF_REQUESTS,
        _OF_READINGS,
        _OF_THE_VEHICLE,
        _OF_ACCESS,
        _OF_SITUATIONS,
        _OF_THE_PROCESS,
    )
    for each in group
}
