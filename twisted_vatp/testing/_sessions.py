"""One side of a conversation, in an order that can happen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from random import Random
from typing import Any

from .._protocol import messages as m
from .._protocol.abilities import abilities, spell
from .._protocol.decoder import read_all
from .._protocol.errors import VATPError
from .._protocol.interfaces import IDialect, Sender
from .._protocol.logins import is_pushed_to, login_sequence, possible_logins
from .._protocol.messages import Reason, Role
from .._server.auth.accounts import DEMO_PASSWORDS
from ._choices import Choices
from ._source import Sample, Source

DEMO_LOGIN = m.Login("admin1", DEMO_PASSWORDS[Role.ADMIN]["admin1"], Role.ADMIN)

_AT_THE_START = (*m.LOGINS, m.Step, m.Welcome, m.LoggedIn, m.Ready)
_AT_THE_END = (m.Quit, m.Logout, m.Unsubscribe, m.Goodbye, m.LoggedOut, m.Unsubscribed)
# None of these can follow an admin's login on a connection that goes on.
_NOT_FOR_AN_ADMIN = {Reason.NOT_ADMIN, Reason.BAD_PASSWORD, Reason.BAD_LOGIN, Reason.TOO_LONG}
_TRIES = 12


class Session(bytes):
    """All the bytes of one side. ``messages`` are what they mean, in their order."""

    messages: list[m.Message]

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> Session:
        session = cls(b"".join(data for data, _ in samples))
        session.messages = [message for _, message in samples if message is not None]
        return session


class Script:
    """What can be said at the start, in the middle and at the end of an admin's connection."""

    def __init__(self, dialect: IDialect, sender: Sender, sources: list[Source]) -> None:
        self._dialect, self._sender, self._sources = dialect, sender, sources
        self._login = self._usual_login()
        able, rules = abilities(dialect), dialect.rules
        elsewhere: list[type] = [*_AT_THE_START, *_AT_THE_END]
        if not able.subscribes:
            elsewhere.append(m.Watching)
        if not (able.polls or is_pushed_to(dialect, self._login)):
            elsewhere.append(m.Telemetry)
        self.middle = [each for each in sources if each.kind not in elsewhere]
        self.ends = [each for each in sources if each.kind in _AT_THE_END]
        self._readings_come_first = rules.watch_on_connect

    def _usual_login(self) -> m.Request | None:
        """The demo admin's, so that a session gets past the login of a real server."""
        with suppress(VATPError):
            return possible_logins(self._dialect, DEMO_LOGIN.user, DEMO_LOGIN.password)[0]
        return next(
            (_message(each.simplest) for each in self._sources if each.kind is m.Login), None
        )

    def start(self, data: bytes, kinds: set[type]) -> tuple[list[Sample], bool]:
        """The samples up to the end of the login, and whether the connection goes on after them."""
        choices = Choices(data)
        if self._sender == "client":
            return self._requests(choices, kinds), True
        said = self._find(
            choices, (m.Welcome,), lambda e: getattr(e, "role", None) is not Role.ADMIN
        )
        if self._readings_come_first and choices.chance(0.3):
            said += self._find(choices, (m.Telemetry,))
        for request in login_sequence(self._dialect, self._login):
            if isinstance(request, m.Login) and not kinds and choices.chance(0.15):
                refusal = self._find(choices, (m.Refusal,), _is_a_wrong_password)
                said += refusal
                if refusal and self._dialect.rules.login_first:
                    return said, False
            kind = type(m.SUCCESS.get(type(request)))
            said += self._find(choices, (kind,), _is_for_an_admin) or self._find(choices, (m.Done,))
        return said, True

    def _requests(self, choices: Choices, kinds: set[type]) -> list[Sample]:
        own_kinds = (*(kinds & {*m.LOGINS}),)
        drawn = (
            self._find(choices, own_kinds or (m.Login,)) if own_kinds or choices.chance(0.3) else []
        )
        login = _message(drawn[0]) if drawn else self._login
        codec, said = self._dialect.client_codec(), []
        for request in login_sequence(self._dialect, login):
            data = drawn[0][0] if drawn and request is login else spell(codec, request)
            said += [(data, self._as_read(data, request))] if data else []
        return said

    def _as_read(self, data: bytes, request: m.Request) -> m.Message | None:
        """Our own login has more than most dialects carry."""
        return next(iter(read_all(self._dialect, "client", data)), request)

    def _find(
        self,
        choices: Choices,
        kinds: tuple[type, ...],
        is_right: Callable[[m.Message], bool] = lambda message: True,
    ) -> list[Sample]:
        """One sample of those kinds, if there is one that is right here."""
        seed = choices.below(1 << 16)
        for attempt in range(_TRIES):
            for source in (each for each in self._sources if each.kind in kinds):
                data = Random(seed + attempt).randbytes(source.size) if seed + attempt else b""
                if (sample := source.sample(data)) and is_right(_message(sample)):
                    return [sample]
        return []


def can_happen(sample: Sample) -> bool:
    """Whether a sample may stand in the middle of an admin's session."""
    message = sample[1]
    if not isinstance(message, m.Refusal):
        return message is None or _is_for_an_admin(message)
    if message.action and message.reason in m.VEHICLE_REASONS:
        return message.reason in (*m.reasons_against(message.action), Reason.UNCONFIRMED)
    return message.reason not in _NOT_FOR_AN_ADMIN


def _message(sample: Sample | None) -> Any:
    return sample[1] if sample else None


def _is_for_an_admin(message: m.Message) -> bool:
    is_an_observers = getattr(message, "role", None) is Role.OBSERVER
    return not (is_an_observers or getattr(message, "resumed", None))


def _is_a_wrong_password(message: m.Message) -> bool:
    return getattr(message, "reason", None) is Reason.BAD_PASSWORD
