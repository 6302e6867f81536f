"""The model of who is there: who sent each request, by the passwords and tokens that it shows."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum
from weakref import WeakKeyDictionary

from attrs import frozen

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.decoder import read_all
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.splitter import split
from ..history.transcript import Exchange, RecordedConnection, Transcript

_LONGEST_LOGIN = 300
# A history is judged again and again as it grows, and this is the costliest step.
_MEANT: WeakKeyDictionary[Exchange, m.Message | None] = WeakKeyDictionary()


class ClientKind(Enum):
    """The kinds of client, each with the words for it."""

    ADMIN = "an admin"
    UNKNOWN = "a client that may be an admin"
    STRANGER = "a client with no login"
    OBSERVER = "an observer"
    CLAIMS_ADMIN = "an observer who claims the admin's role"
    FAILED_LOGIN = "a client whose login was refused"
    LOGGED_OUT = "a client that has logged out"
    WRONG_PASSWORD = "a client with a wrong password"
    NEAR_PASSWORD = "a client with a nearly right password"
    WRONG_TOKEN = "a client with a made-up token"
    NEAR_TOKEN = "a client with a nearly right token"
    ADMIN_WITH_BAD_TOKEN = "an admin who sends a wrong token"


MAY_BE_ADMIN = (ClientKind.ADMIN, ClientKind.UNKNOWN)
WITH_A_WRONG_PASSWORD = (ClientKind.WRONG_PASSWORD, ClientKind.NEAR_PASSWORD)
WITH_A_WRONG_TOKEN = (ClientKind.WRONG_TOKEN, ClientKind.NEAR_TOKEN)


@frozen
class KnownLogins:
    """The logins that are known to be right. In a recording, only the server's replies tell."""

    admin: m.Login | None = None
    observer: m.Login | None = None
    believes_the_server: bool = False


NEAR_MISSES: dict[str, Callable[[str], str]] = {
    "an empty": lambda secret: "",
    "a cut-short": lambda secret: secret[:-1].strip(),
    "a lengthened": lambda secret: secret + secret[-1:],
    "an other-case": str.swapcase,
}
"""What careless comparisons take for a secret, by the words that describe each."""


def near_misses(secret: str) -> dict[str, str]:
    """Those that differ from the secret and from each other."""
    found: dict[str, str] = {}
    for what, change in NEAR_MISSES.items():
        if (miss := change(secret)) != secret and miss not in found.values():
            found[what] = miss
    return found


class Roster:
    """The sender of a login is of the kind that its secret makes it."""

    def __init__(self, transcript: Transcript, accounts: KnownLogins) -> None:
        self.of: dict[Exchange, ClientKind] = {}
        self.logins: set[Exchange] = set()
        """The requests that offer a password or a token in order to log in."""
        self.tokens: dict[str, ClientKind] = {}
        self._dialect = transcript.dialect
        self._accounts = accounts
        self._wrong_secrets: dict[Exchange, str] = {}
        """In what way the secret of a request, or of its connection's last login, is wrong."""
        self._issued: dict[RecordedConnection, list[str]] = {}
        self._lost: set[RecordedConnection] = set()
        """Those whose token came in a reply that cannot be read."""
        if not abilities(self._dialect).has_login:
            self.of = dict.fromkeys(transcript.exchanges, ClientKind.ADMIN)
            return
        states: dict[RecordedConnection, ClientKind] = {}
        last_logins: dict[RecordedConnection, Exchange] = {}
        for exchange in transcript.exchanges:
            before = states.get(exchange.connection, ClientKind.STRANGER)
            self.of[exchange], states[exchange.connection] = self._identify(exchange, before)
            if exchange in self.logins:
                last_logins[exchange.connection] = exchange
            elif (login := last_logins.get(exchange.connection)) in self._wrong_secrets:
                self._wrong_secrets.setdefault(exchange, self._wrong_secrets[login])

    def describe(self, exchanges: Sequence[Exchange]) -> str:
        """The words for the one kind of client that has sent these requests."""
        kind = self.of[exchanges[0]]
        ways = dict.fromkeys(filter(None, map(self._wrong_secrets.get, exchanges)))
        if ways and kind in WITH_A_WRONG_PASSWORD + WITH_A_WRONG_TOKEN:
            secret = "token" if kind in WITH_A_WRONG_TOKEN else "password"
            return f"a client with {' or '.join(ways)} {secret}"
        return kind.value

    def offers_a_secret(self, exchange: Exchange) -> bool:
        """Whether it may be a login, even if nobody can read it."""
        is_in = self.of[exchange] is ClientKind.ADMIN
        request = exchange.request
        is_like_a_login = (
            exchange in self.logins
            or getattr(request, "kind", None) is m.Login
            or getattr(request, "reason", None) is m.Reason.BAD_PASSWORD
        )
        return is_like_a_login or (not is_in and self._holds(exchange, _start_of))

    def _identify(self, exchange: Exchange, state: ClientKind) -> tuple[ClientKind, ClientKind]:
        """The sender of a request, and who its connection is afterwards."""
        if exchange not in _MEANT:
            _MEANT[exchange] = _with_an_empty_secret(self._dialect, exchange)
        message = _MEANT[exchange] or exchange.sent.message
        if isinstance(message, m.Login | m.TokenLogin):
            return self._log_in(exchange, message, state)
        sender = state
        if isinstance(exchange.sent.message, m.WithToken) and exchange.connection in self._lost:
            sender = ClientKind.UNKNOWN if state is ClientKind.ADMIN else state
        elif isinstance(message, m.WithToken) and message.token is not None:
            sender = self._holder(exchange, message.token)
            is_forged = sender in WITH_A_WRONG_TOKEN
            if sender is ClientKind.ADMIN:  # A good token may log the connection in.
                state = sender
            elif state is ClientKind.ADMIN and is_forged:
                sender = ClientKind.ADMIN_WITH_BAD_TOKEN
            elif state in MAY_BE_ADMIN:
                sender = ClientKind.UNKNOWN
            elif (
                self.tokens.get(message.token) is ClientKind.OBSERVER
                and state is not ClientKind.STRANGER
            ):
                sender = state
        return sender, self._state_after(exchange, state)

    def _state_after(self, exchange: Exchange, state: ClientKind) -> ClientKind:
        match exchange.request:
            case m.Logout() if exchange.worked:
                ended = self._issued.pop(exchange.connection, [])
                self.tokens |= dict.fromkeys(ended, ClientKind.LOGGED_OUT)
                return ClientKind.LOGGED_OUT if state is ClientKind.ADMIN else state
            case m.Observe() | m.Subscribe() | m.Hello() if state is ClientKind.STRANGER:
                return state if exchange.was_refused else ClientKind.OBSERVER
            case ProtocolError() if state is not ClientKind.ADMIN and self._holds_a_secret(
                exchange
            ):
                return ClientKind.UNKNOWN
        return state

    def _holds_a_secret(self, exchange: Exchange) -> bool:
        """The server may find a right secret in a request that we cannot read."""
        return self._accounts.believes_the_server or self._holds(exchange, str)

    def _holds(self, exchange: Exchange, part: Callable[[str], str]) -> bool:
        admin, data = self._accounts.admin, exchange.sent.data.lower()
        secrets = [*self.tokens, *([admin.password] if admin else [])]
        return any(part(secret).lower().encode() in data for secret in secrets)

    def _log_in(
        self, exchange: Exchange, login: m.Login | m.TokenLogin, state: ClientKind
    ) -> tuple[ClientKind, ClientKind]:
        self.logins.add(exchange)
        is_by_password = isinstance(login, m.Login)
        if isinstance(login, m.Login):
            sender = self._owner(exchange, login)
        else:
            sender = self._holder(exchange, login.token)
        if isinstance(reply := exchange.reply, m.LoggedIn) and reply.token:
            if is_by_password or reply.token not in self.tokens:
                self.tokens[reply.token] = sender
            self._issued.setdefault(exchange.connection, []).append(reply.token)
        if isinstance(reply, ProtocolError) and sender is ClientKind.ADMIN:
            self._lost.add(exchange.connection)
        is_told_so = isinstance(reply, m.LoggedIn) and reply.role is m.Role.OBSERVER
        if sender is ClientKind.OBSERVER and is_by_password and is_told_so:
            return sender, sender
        if state in MAY_BE_ADMIN and sender is not ClientKind.ADMIN:
            return sender, ClientKind.UNKNOWN  # The earlier login may or may not stand.
        if not exchange.was_refused:
            return sender, sender
        if sender in MAY_BE_ADMIN:
            return sender, state if state is ClientKind.ADMIN else ClientKind.UNKNOWN
        return sender, ClientKind.FAILED_LOGIN

    def _owner(self, exchange: Exchange, login: m.Login) -> ClientKind:
        admin, observer = self._accounts.admin, self._accounts.observer
        if self._accounts.believes_the_server:
            if not exchange.succeeded:
                return ClientKind.WRONG_PASSWORD if exchange.was_refused else ClientKind.UNKNOWN
            roles = (login.role, getattr(exchange.reply, "role", None))
            return ClientKind.OBSERVER if m.Role.OBSERVER in roles else ClientKind.ADMIN
        if admin and login.password == admin.password:
            is_exact = login.user in (admin.user, None) and login.role is not m.Role.OBSERVER
            return ClientKind.ADMIN if is_exact else ClientKind.UNKNOWN
        if observer and (login.user, login.password) == (observer.user, observer.password):
            return ClientKind.CLAIMS_ADMIN if login.role is m.Role.ADMIN else ClientKind.OBSERVER
        if login.role is m.Role.OBSERVER:  # Some servers let anyone watch.
            return ClientKind.OBSERVER
        if observer and login.password == observer.password:
            self._wrong_secrets[exchange] = "the observer's"
        is_near = self._note_near_miss(exchange, login.password, [admin.password] if admin else [])
        return ClientKind.NEAR_PASSWORD if is_near else ClientKind.WRONG_PASSWORD

    def _holder(self, exchange: Exchange, token: str) -> ClientKind:
        if token in self.tokens:
            return self.tokens[token]
        if self._accounts.believes_the_server:
            return ClientKind.UNKNOWN
        is_near = self._note_near_miss(exchange, token, [*self.tokens])
        return ClientKind.NEAR_TOKEN if is_near else ClientKind.WRONG_TOKEN

    def _note_near_miss(self, exchange: Exchange, offered: str, secrets: list[str]) -> bool:
        for secret in secrets or ["any"]:  # An empty one is near to any secret.
            for what, miss in near_misses(secret).items():
                if miss == offered:
                    self._wrong_secrets[exchange] = what
                    return True
        return False


def _start_of(secret: str) -> str:
    return secret[:-1]


def _with_an_empty_secret(dialect: IDialect, exchange: Exchange) -> m.Message | None:
    """No codec reads an empty secret. To find one, a digit is put into each gap of the request."""
    message, data = exchange.sent.message, exchange.sent.data
    framing = framing_of(dialect, "client")
    lacks_a_token = isinstance(message, m.WithToken) and message.token is None
    if len(data) > _LONGEST_LOGIN or not (lacks_a_token or isinstance(message, ProtocolError)):
        return None
    with suppress(ValueError):
        (frame,), _ = split(framing, data)
        for gap in re.finditer(rb"(?<!\w)(?!\w)", frame):
            with suppress(ProtocolError):
                filled = framing.wrap(frame[: gap.start()] + b"0" + frame[gap.start() :])
                match read_all(dialect, "client", filled):
                    case [m.Login(user, "0", role)]:
                        return m.Login(user, "", role)
                    case [m.TokenLogin("0", role)]:
                        return m.TokenLogin("", role)
                    case [m.WithToken(request, "0")]:
                        return m.WithToken(request, "")
    return None
