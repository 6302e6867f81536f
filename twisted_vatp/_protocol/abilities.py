"""What a dialect can say, learned by asking its codecs, so that no dialect states it twice."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property

from attrs import evolve

from . import messages as m
from .decoder import read_all
from .errors import ProtocolError, Unsupported
from .interfaces import ICodec, IDialect, framing_of
from .messages import Action, Reason, Refusal, Role
from .samples import SAMPLE_READING, sample_login, sample_text
from .splitter import split

_MOST_DIALECTS = 128
_known: dict[int, Abilities] = {}


def abilities(dialect: IDialect) -> Abilities:
    """The dialect's one Abilities. It goes by identity, since a dialect need not be hashable."""
    if id(dialect) not in _known:
        if len(_known) >= _MOST_DIALECTS:
            _known.clear()
        _known[id(dialect)] = Abilities(dialect)
    return _known[id(dialect)]


class Abilities:
    """Each fact is found when it is first needed, and then kept."""

    def __init__(self, dialect: IDialect) -> None:
        self._dialect = dialect
        self.sample_token = sample_text(dialect, "token")

    @cached_property
    def actions(self) -> list[Action]:
        """Those that a client can send with no value."""
        taken = m.actions_taken_by(self._dialect)
        return [action for action in taken if can_ask(self._dialect, m.Command(action))]

    @cached_property
    def value_actions(self) -> list[Action]:
        """Those that a client can send with a value."""
        values = getattr(self._dialect, "sample_values", [1])  # Only a table has them.
        return [
            action
            for action in m.actions_taken_by(self._dialect)
            if any(can_ask(self._dialect, m.Command(action, value)) for value in values)
        ]

    @cached_property
    def has_readings(self) -> bool:
        """A table may lack them. A codec by hand that fails to write one has a fault."""
        return bool(getattr(self._dialect, "writes_readings", True))

    @cached_property
    def refuses(self) -> bool:
        """A table with no requests need not, and its server then passes over what it is sent."""
        return bool(getattr(self._dialect, "writes_refusals", True))

    @cached_property
    def has_login(self) -> bool:
        """Whether there is a login by password, and so a way to become an admin."""
        try:
            self._dialect.client_codec().encode(sample_login(self._dialect))
        except ProtocolError as error:  # A pattern of the dialect's own may refuse this one.
            return not isinstance(error, Unsupported)
        return True

    @cached_property
    def names_users(self) -> bool:
        """Whether a password login needs a user name."""
        nameless = evolve(sample_login(self._dialect), user=None)
        return self.has_login and not can_ask(self._dialect, nameless)

    @cached_property
    def states_role(self) -> bool:
        """Whether a password login says which role it is for."""
        logins = [sample_login(self._dialect, role) for role in Role]
        if not all(can_ask(self._dialect, login) for login in logins):
            return False
        return len({self._dialect.client_codec().encode(login) for login in logins}) > 1

    @cached_property
    def has_token_login(self) -> bool:
        return can_ask(self._dialect, m.TokenLogin(self.sample_token, Role.ADMIN))

    @cached_property
    def has_tokens_in_requests(self) -> bool:
        requests: list[m.Request] = [m.ListUsers(), *map(m.Command, self.actions)]
        return any(
            can_ask(self._dialect, m.WithToken(each, self.sample_token)) for each in requests
        )

    @cached_property
    def issues_tokens(self) -> bool:
        stated = self._dialect.rules.issues_tokens
        return can_ask(self._dialect, m.TokenLogin(self.sample_token)) if stated is None else stated

    @cached_property
    def greets(self) -> bool:
        return bool(spell(self._dialect.server_codec(), self.greeting))

    @cached_property
    def greeting(self) -> m.Welcome:
        return m.Welcome(sample_text(self._dialect, "server"), Role.OBSERVER)

    @cached_property
    def lists_users(self) -> bool:
        return can_ask(self._dialect, m.ListUsers())

    @cached_property
    def pings(self) -> bool:
        return can_ask(self._dialect, m.Ping())

    @cached_property
    def polls(self) -> bool:
        return can_ask(self._dialect, m.Poll())

    @cached_property
    def subscribes(self) -> bool:
        return can_ask(self._dialect, m.Subscribe())

    @cached_property
    def reading_frames(self) -> list[bytes]:
        """The frames of a typical reading."""
        return self._frames_of(SAMPLE_READING)

    @cached_property
    def reading_start(self) -> bytes:
        """The shortest run of words that begins a reading and no reply."""
        others: list[m.Message] = [m.Accepted(Action.SPEED_UP, 10, 0), Refusal(Reason.MALFORMED)]
        replies = [frame for other in others for frame in self._frames_of(other)[:1]]
        reading = b"".join(self.reading_frames[:1])
        for word in re.finditer(rb"[A-Za-z]+", reading):
            if not any(reply.startswith(reading[: word.end()]) for reply in replies):
                return reading[: word.end()]
        return b""

    def _frames_of(self, message: m.Message) -> list[bytes]:
        data = spell(self._dialect.server_codec(), message) or b""
        return split(framing_of(self._dialect, "server"), data)[0]


def spell(codec: ICodec, message: m.Message) -> bytes | None:
    """The message's bytes, or None if the codec cannot write it."""
    try:
        return codec.encode(message)
    except ProtocolError:
        return None


def can_ask(dialect: IDialect, request: m.Request) -> bool:
    if isinstance(command := m.bare(request), m.Command) and not m.takes(dialect, command.action):
        return False
    # A codec that is older than a kind of request may fail on it in any way.
    with suppress(Exception):
        data = dialect.client_codec().encode(request)
        if getattr(command, "value", None) is None:
            return bool(data)
        return value_in(dialect, data) is not None  # An older codec would drop it.
    return False


def value_in(dialect: IDialect, request: bytes) -> object:
    """The value that a server reads in the bytes of a command."""
    return getattr(m.bare(read_all(dialect, "client", request)[-1]), "value", None)


def spell_alert(dialect: IDialect, alert: m.Alert) -> bytes | None:
    """An alert's bytes, if the dialect's clients will read them as one."""
    with suppress(Exception):  # A codec that is older than alerts may do anything with one.
        data = dialect.server_codec().encode(alert)
        if [*map(type, read_all(dialect, "server", data))] == [m.Alert]:
            return data
    return None


def optional_reply(request: m.Message) -> m.Message | None:
    """The reply to a request that a dialect may leave unanswered; None for any other."""
    match m.bare(request):
        case m.Observe() | m.Subscribe():
            return m.Watching(Role.OBSERVER)
        case m.Unsubscribe():
            return m.Unsubscribed()
        case m.Logout():
            return m.LoggedOut()
        case m.Step(name, role):
            return m.Ready(name, role)
        case m.Hello(name):
            return m.Greeted(name)
        case m.Quit():
            return m.Goodbye()
    return None


def gets_a_reply(dialect: IDialect, request: m.Request) -> bool:
    reply = optional_reply(request)
    codecs = codecs_after(dialect, request) if reply else None
    return reply is None or codecs is None or bool(spell(codecs[1], reply))


def unconfirmed_reply(dialect: IDialect, action: Action) -> Refusal:
    """The nearest that a dialect comes to saying that a command may have run."""
    in_words = Refusal(Reason.OTHER, action, m.EXPLANATIONS[Reason.UNCONFIRMED])
    for reply in (Refusal(Reason.UNCONFIRMED, action), in_words):
        with suppress(Exception):  # A codec that is older than a reason may fail on it in any way.
            if codecs := codecs_after(dialect, m.Command(action)):
                client, server = codecs
                received = read_all(dialect, "server", server.encode(reply), client)
                if any(map(m.is_unconfirmed, received)):
                    return reply
    return Refusal(Reason.UNAVAILABLE, action)


def codecs_after(dialect: IDialect, request: m.Request | None) -> tuple[ICodec, ICodec] | None:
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
