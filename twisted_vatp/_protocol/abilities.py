"""What a dialect can say, learned by asking its codecs, so that no dialect states it twice."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timezone

from .errors import ProtocolError, Unsupported
from .framing import split
from .interfaces import ICodec, IDialect, Sender, framing_of, reader_of
from .messages import (
    EXPLANATIONS,
    Accepted,
    Action,
    AskRole,
    Command,
    Goodbye,
    Greeted,
    Hello,
    ListUsers,
    LoggedOut,
    Login,
    Logout,
    Message,
    Observe,
    Ping,
    Poll,
    Quit,
    Ready,
    Reason,
    Refusal,
    Request,
    Role,
    Step,
    Subscribe,
    Telemetry,
    TokenLogin,
    Unsubscribe,
    Unsubscribed,
    Watching,
    actions_taken_by,
    bare,
    is_unconfirmed,
    takes,
)

SAMPLE_READING = Telemetry(36.0, 80, 20.0, 90, datetime(2025, 1, 1, tzinfo=timezone.utc))
SAMPLE_TOKEN = "0123456789abcdef" * 2
SAMPLE_REQUESTS: list[Request] = [
    *(Login("ana", "1234", role) for role in Role),
    TokenLogin(SAMPLE_TOKEN, Role.ADMIN),
    Observe("ana"),
    Logout(),
    AskRole(),
    Step(),
    Hello("ana"),
    Subscribe(),
    Unsubscribe(),
    Poll(),
    *map(Command, Action),
    ListUsers(),
    Ping(),
    Quit(),
]


def spell(codec: ICodec, message: Message) -> bytes | None:
    """The message's bytes, or None if the codec cannot write it."""
    try:
        return codec.encode(message)
    except ProtocolError:
        return None


def can_ask(dialect: IDialect, request: Request) -> bool:
    if isinstance(command := bare(request), Command) and not takes(dialect, command.action):
        return False
    # A codec that is older than a kind of request may fail on it in any way.
    with suppress(Exception):
        return bool(dialect.client_codec().encode(request))
    return False


def sendable_actions(dialect: IDialect) -> list[Action]:
    return [action for action in actions_taken_by(dialect) if can_ask(dialect, Command(action))]


def has_login(dialect: IDialect) -> bool:
    """Whether there is a login by password, and so a way to become an admin."""
    try:
        dialect.client_codec().encode(Login("ana", "1234", Role.ADMIN))
    except ProtocolError as error:  # A pattern of the dialect's own may refuse this one.
        return not isinstance(error, Unsupported)
    return True


def issues_tokens(dialect: IDialect) -> bool:
    stated = dialect.rules.issues_tokens
    return can_ask(dialect, TokenLogin(SAMPLE_TOKEN)) if stated is None else stated


def names_users(dialect: IDialect) -> bool:
    """Whether a password login needs a user name."""
    return has_login(dialect) and not can_ask(dialect, Login(None, "1234", Role.ADMIN))


def states_role(dialect: IDialect) -> bool:
    """Whether a password login says which role it is for."""
    own, claim = (Login("ana", "1234", role) for role in Role)
    if not (can_ask(dialect, own) and can_ask(dialect, claim)):
        return False
    return dialect.client_codec().encode(own) != dialect.client_codec().encode(claim)


def optional_reply(request: Message) -> Message | None:
    """The reply to a request that a dialect may leave unanswered; None for any other."""
    match bare(request):
        case Observe() | Subscribe():
            return Watching(Role.OBSERVER)
        case Unsubscribe():
            return Unsubscribed()
        case Logout():
            return LoggedOut()
        case Step(name, role):
            return Ready(name, role)
        case Hello(name):
            return Greeted(name)
        case Quit():
            return Goodbye()
    return None


def gets_a_reply(dialect: IDialect, request: Request) -> bool:
    reply = optional_reply(request)
    codecs = codecs_after(dialect, request) if reply else None
    return reply is None or codecs is None or bool(spell(codecs[1], reply))


def unconfirmed_reply(dialect: IDialect, action: Action) -> Refusal:
    """The nearest that a dialect comes to saying that a command may have run."""
    in_words = Refusal(Reason.OTHER, action, EXPLANATIONS[Reason.UNCONFIRMED])
    for reply in (Refusal(Reason.UNCONFIRMED, action), in_words):
        with suppress(Exception):  # A codec that is older than a reason may fail on it in any way.
            if codecs := codecs_after(dialect, Command(action)):
                client, server = codecs
                received = read_all(dialect, "server", server.encode(reply), client)
                if any(map(is_unconfirmed, received)):
                    return reply
    return Refusal(Reason.UNAVAILABLE, action)


def codecs_after(dialect: IDialect, request: Request | None) -> tuple[ICodec, ICodec] | None:
    """A client's and a server's codec once a request has passed; None if it cannot."""
    client, server = dialect.client_codec(), dialect.server_codec()
    if request is not None:
        if not can_ask(dialect, request):
            return None
        try:
            read_all(dialect, "client", client.encode(request), server)
        except ProtocolError:
            return None
    return client, server


def read_all(
    dialect: IDialect, sender: Sender, data: bytes, codec: ICodec | None = None
) -> list[Message]:
    """The messages in the whole frames of ``data``. Raises ProtocolError."""
    codec = codec or reader_of(dialect, sender)
    frames, _ = split(framing_of(dialect, sender), data)
    messages = [message for message in map(codec.decode, frames) if message is not None]
    if not messages and (unmarked := codec.flush()) is not None:
        return [unmarked]
    return messages


def reading_start(dialect: IDialect) -> bytes:
    """The shortest run of words that begins a reading and no reply."""
    framing = framing_of(dialect, "server")
    samples: list[Message] = [
        SAMPLE_READING,
        Accepted(Action.SPEED_UP, 10, 0),
        Refusal(Reason.MALFORMED),
    ]
    spelled = (spell(dialect.server_codec(), sample) or b"" for sample in samples)
    reading, *replies = (b"".join(split(framing, data)[0][:1]) for data in spelled)
    for word in re.finditer(rb"[A-Za-z]+", reading):
        if not any(reply.startswith(reading[: word.end()]) for reply in replies):
            return reading[: word.end()]
    return b""
