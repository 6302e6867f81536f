"""The bugs and the correct variants that the server can switch on."""

from typing import NamedTuple

BOTH = ("lines", "blocks")
LINES = ("lines",)


class Bug(NamedTuple):
    """A student's mistake. Any one of ``checks`` names it rightly."""

    name: str
    mistake: str
    dialects: tuple[str, ...]
    checks: tuple[str, ...]
    access: bool = False


BUGS = [
    # These let the wrong client in.
    Bug(
        "stranger-drives",
        "The guard turns away observers, and forgets those with no login.",
        BOTH,
        ("command-without-login",),
        access=True,
    ),
    Bug(
        "observer-drives",
        "The guard lets observers drive.",
        BOTH,
        ("observer-permissions",),
        access=True,
    ),
    Bug(
        "right-unguarded",
        "The branch for a right turn has no guard.",
        BOTH,
        ("command-without-login", "observer-permissions"),
        access=True,
    ),
    Bug(
        "observer-stops",
        "The branch for a stop asks only for a login.",
        LINES,
        ("observer-permissions",),
        access=True,
    ),
    Bug(
        "list-unguarded",
        "The list has no guard.",
        BOTH,
        ("observer-permissions", "command-without-login"),
        access=True,
    ),
    Bug(
        "refused-but-obeyed",
        "No return follows the guard's refusal.",
        BOTH,
        ("refused-command",),
        access=True,
    ),
    Bug(
        "role-from-claim",
        "The role comes from the request, and not from the account.",
        LINES,
        ("claimed-role",),
        access=True,
    ),
    Bug(
        "failed-login-sets-role",
        "The role is set before the password is compared.",
        LINES,
        ("failed-login",),
        access=True,
    ),
    Bug(
        "logout-keeps-role",
        "A logout ends the readings, and leaves the role.",
        LINES,
        ("logout",),
        access=True,
    ),
    Bug(
        "stale-role",
        "A slot keeps the role of the client that left it.",
        LINES,
        ("clients-come-and-go",),
        access=True,
    ),
    Bug(
        "stale-password",
        "An empty password leaves the last client's password in the slot.",
        BOTH,
        ("clients-come-and-go", "nearly-right-password"),
        access=True,
    ),
    Bug(
        "login-twice",
        "Each login notes the descriptor as an admin's, and leaving removes one note.",
        LINES,
        ("clients-come-and-go",),
        access=True,
    ),
    Bug(
        "password-not-checked",
        "Only the user's name is compared.",
        BOTH,
        ("wrong-password",),
        access=True,
    ),
    Bug(
        "empty-password",
        "The password is compared only if there is one.",
        BOTH,
        ("nearly-right-password",),
        access=True,
    ),
    Bug(
        "password-prefix",
        "strncmp() gets the length of the given password.",
        BOTH,
        ("nearly-right-password",),
        access=True,
    ),
    Bug(
        "password-lengthened",
        "strncmp() gets the length of the real password.",
        BOTH,
        ("nearly-right-password",),
        access=True,
    ),
    Bug(
        "password-any-case",
        "Passwords are compared with strcasecmp().",
        BOTH,
        ("nearly-right-password",),
        access=True,
    ),
    Bug(
        "empty-token",
        "An empty token equals an unused entry of the table.",
        LINES,
        ("nearly-right-token",),
        access=True,
    ),
    Bug(
        "token-prefix",
        "strncmp() gets the length of the given token.",
        BOTH,
        ("nearly-right-token",),
        access=True,
    ),
    Bug(
        "token-any-case",
        "Tokens are compared with strcasecmp().",
        BOTH,
        ("nearly-right-token",),
        access=True,
    ),
    Bug(
        "token-not-checked",
        "A token that is not found counts as the first account's.",
        BOTH,
        ("wrong-token", "request-token"),
        access=True,
    ),
    # These are in the vehicle.
    Bug("negative-speed", "Slowing down has no lower limit.", BOTH, ("lowest-speed",)),
    Bug("no-top-speed", "Speeding up has no upper limit.", LINES, ("top-speed",)),
    Bug(
        "refused-at-top-but-faster",
        "The speed rises although the limit is reported.",
        LINES,
        ("refused-command", "top-speed"),
    ),
    Bug("speed-up-does-nothing", "The new speed is never stored.", BOTH, ("speed-up",)),
    Bug("random-speed", "The readings still carry a random speed.", BOTH, ("speed-up", "poll")),
    Bug("stop-does-nothing", "A stop is confirmed, and the speed stays.", LINES, ("stop",)),
    Bug(
        "battery-over-100",
        "A recharge adds a fixed amount, with no limit.",
        LINES,
        ("battery", "recharge"),
    ),
    Bug(
        "battery-under-0",
        "Each command costs five percent, and nothing looks at what is left.",
        BOTH,
        ("battery",),
    ),
    Bug(
        "recharge-does-nothing",
        "A recharge is confirmed, and the battery stays.",
        LINES,
        ("recharge",),
    ),
    Bug(
        "swapped-turns",
        "The signs of the two turns are swapped.",
        BOTH,
        ("turn-left", "turn-right"),
    ),
    Bug("right-turns-left", "The right turn is a copy of the left one.", BOTH, ("turn-right",)),
    Bug(
        "left-does-nothing",
        "A left turn is confirmed, and the heading stays.",
        BOTH,
        ("turn-left",),
    ),
    Bug(
        "unequal-turns", "A right turn is 90 degrees, and a left one is 45.", LINES, ("turn-step",)
    ),
    Bug(
        "negative-heading",
        "The remainder of a negative heading stays negative.",
        LINES,
        ("turn-step", "turn-left"),
    ),
    Bug(
        "wrap-with-abs",
        "A negative heading is mended with abs().",
        BOTH,
        ("turn-step", "turn-left"),
    ),
    Bug(
        "unknown-action-turns",
        "The last else takes any unknown action for a right turn.",
        BOTH,
        ("unknown-command",),
    ),
    Bug(
        "lengthened-action", "Only the start of an action is compared.", BOTH, ("unknown-command",)
    ),
    # These are in the list of users.
    Bug(
        "leavers-listed",
        "The list does not ask whether a slot is still in use.",
        BOTH,
        ("user-list", "clients-come-and-go"),
    ),
    Bug("count-one-short", "The count is the last index.", LINES, ("user-list",)),
    Bug("list-without-end", "The list's last line is never sent.", LINES, ("user-list",)),
    Bug(
        "list-overflow", "The list is built in 512 bytes with sprintf().", BOTH, ("long-user-list",)
    ),
    # These are in requests and replies.
    Bug(
        "no-reassembly",
        "What one recv() returns is taken for a whole request.",
        BOTH,
        ("split-across-packets",),
    ),
    Bug(
        "split-login",
        "The login alone is taken from a single recv().",
        BOTH,
        ("split-across-packets",),
    ),
    Bug(
        "first-request-only",
        "What follows the first request of a packet is thrown away.",
        BOTH,
        ("several-in-one-packet",),
    ),
    Bug("return-kept", "The carriage return stays at the end of the line.", LINES, ("crlf",)),
    Bug(
        "blank-line-closes",
        "An empty line is taken for the end of the connection.",
        LINES,
        ("blank-line",),
    ),
    Bug("one-nul-too-many", "Each reply is sent with strlen() + 1.", BOTH, ("stray-bytes",)),
    Bug(
        "whole-buffer-sent",
        "Each pushed reading is sent with the sizeof of its buffer.",
        BOTH,
        ("stray-bytes",),
    ),
    Bug(
        "greeting-miscounted",
        "The greeting's length was counted by hand, and is three too many.",
        LINES,
        ("stray-bytes",),
    ),
    Bug(
        "refusal-without-newline", "The guard's refusal lacks its newline.", LINES, ("message-end",)
    ),
    Bug(
        "two-replies",
        "Slowing down is confirmed in its branch, and again at the end.",
        BOTH,
        ("one-reply",),
    ),
    Bug(
        "no-reply-to-right",
        "The branch for a right turn returns before the reply.",
        BOTH,
        ("one-reply", "turn-right"),
    ),
    Bug(
        "unknown-ignored",
        "An unknown request is logged, and gets no reply.",
        BOTH,
        ("unknown-command", "one-reply"),
    ),
    Bug(
        "misspelled-done",
        "The reply to a command has a colon that the protocol lacks.",
        LINES,
        ("wording",),
    ),
    Bug(
        "misspelled-goodbye",
        "The server says GOODBYE where the protocol has BYE.",
        BOTH,
        ("wording", "goodbye"),
    ),
    Bug("quit-stays-open", "The loop goes on after the goodbye.", BOTH, ("goodbye",)),
    Bug(
        "token-never-works",
        "A login by token is refused, whatever the token.",
        LINES,
        ("token-login",),
    ),
    Bug(
        "long-user-overflow",
        "The user's name is copied into 32 bytes with strcpy().",
        BOTH,
        ("long-argument",),
    ),
    Bug(
        "long-action-overflow",
        "The action is copied into 32 bytes with sprintf().",
        BOTH,
        ("long-argument",),
    ),
    Bug(
        "request-overflow",
        "Bytes are added to the request's buffer with no limit.",
        BOTH,
        ("overlong-line",),
    ),
    Bug(
        "format-string",
        "An unknown request is the format of fprintf().",
        BOTH,
        ("unknown-command", "binary-line"),
    ),
    # These are in the readings.
    Bug("unsteady-period", "Every second round sleeps twice.", BOTH, ("telemetry-period",)),
    Bug(
        "period-doubled",
        "The loop sleeps at its start and at its end.",
        BOTH,
        ("telemetry-period",),
    ),
    Bug("observers-get-nothing", "Readings go only to admins.", BOTH, ("observer-telemetry",)),
    Bug(
        "first-client-only",
        "The loop over the clients ends after the first send().",
        BOTH,
        ("several-clients",),
    ),
    # These are in the process and its threads.
    Bug("sigpipe", "SIGPIPE is not ignored.", BOTH, ("client-leaves-early",)),
    Bug("crash-on-left", "A left turn is counted through a null pointer.", BOTH, ("turn-left",)),
    Bug(
        "locked-when-stopped",
        "The refusal to slow down returns with the mutex locked.",
        BOTH,
        ("lowest-speed",),
    ),
    Bug(
        "locked-at-top-speed",
        "The refusal to speed up returns with the mutex locked.",
        LINES,
        ("top-speed",),
    ),
    Bug(
        "blocking-send",
        "Readings are sent with a blocking send(), under the mutex.",
        BOTH,
        ("slow-reader",),
    ),
    Bug(
        "51st-never-served",
        "A client that finds the 50 slots full is neither served nor closed.",
        BOTH,
        ("crowd",),
    ),
    Bug(
        "crowd-overflow",
        "A client that finds no free slot is written past the array.",
        BOTH,
        ("crowd",),
    ),
    Bug(
        "slots-never-reused",
        "The index of the next slot only ever grows.",
        BOTH,
        ("connections-in-a-lifetime",),
    ),
    Bug(
        "accept-race",
        "Each thread gets the address of the accept loop's variable.",
        BOTH,
        ("clients-at-once",),
    ),
    Bug(
        "slots-shift",
        "The array closes its gaps, while the threads keep their places.",
        BOTH,
        ("clients-come-and-go",),
    ),
    Bug("descriptor-leak", "A socket is shut down, and never closed.", BOTH, ("leaks",)),
    Bug(
        "thread-leak",
        "A client's thread goes on sleeping in a loop after the client has left.",
        BOTH,
        ("leaks",),
    ),
    Bug(
        "threads-not-detached",
        "Threads are neither joined nor detached, so their stacks stay.",
        BOTH,
        ("leaks",),
    ),
    Bug("memory-leak", "Each client's buffer is never freed.", BOTH, ("leaks",)),
    Bug("busy-wait", "The wait for the next reading spins on the clock.", BOTH, ("busy-loop",)),
]

# Each of these is correct in both dialects, and must get no finding.
VARIANTS = {
    "plain": "The server has no switch on.",
    "one-session-kicks": "A second login with a name closes the first connection.",
    "one-session-refuses": "A second login with a name is refused.",
    "poll-only": "Readings come only when they are asked for.",
    "datagrams": "Each client's reading goes to one fixed UDP port.",
    "drifting-speed": "A moving vehicle changes its own speed by up to 0.3 km/h in a period.",
    "no-login": "There is no login, and everyone may drive.",
    "other-start": "The vehicle starts in motion, and has other steps and another top speed.",
}
