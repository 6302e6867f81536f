"""What the audit log says about one connection.

No byte that a client sent is ever copied here, because any line might hold a password. A request
is spelled anew from what it was understood to mean, with its secrets masked.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

from attrs import evolve

from .._protocol.abilities import abilities, spell, value_in
from .._protocol.data import in_words
from .._protocol.decoder import read_alone
from .._protocol.detection import looks_like
from .._protocol.errors import ProtocolError
from .._protocol.interfaces import SENDERS, IDialect, Sender, framing_of
from .._protocol.messages import (
    Command,
    Greeted,
    Hello,
    LoggedIn,
    Login,
    Message,
    Observe,
    Reason,
    Refusal,
    Request,
    Role,
    TokenLogin,
    UserList,
    WithToken,
    bare,
)
from .._support.addresses import join
from .._support.text import MASK, blank_out, escape, show
from ..tables import Dialect
from .audit_log import AuditLog
from .session import Answer, Session

REQUESTS_PER_MINUTE = 100

_FAILED_LOGIN = (Reason.BAD_PASSWORD, Reason.BAD_TOKEN, Reason.BAD_LOGIN)
_OWN_TYPE = re.compile(r"^RESP\W")  # The audit line's [RESP] says that already.


class AuditFormatter:
    """Format one dialect's messages for the log, without using any connection's codec."""

    def __init__(self, dialect: IDialect) -> None:
        self.dialect = dialect
        self.echoes_tokens = abilities(dialect).issues_tokens
        self._framings = {sender: framing_of(dialect, sender) for sender in SENDERS}
        self.spell = lru_cache(maxsize=64)(self._spell)
        self.show_reply = lru_cache(maxsize=64)(self._show_reply)

    def _spell(self, message: Message, second: int) -> str:
        """Spell a message that is already masked. ``second`` keys the cache, for timestamps."""
        asking = isinstance(message, Request)
        data = spell(
            self.dialect.client_codec() if asking else self.dialect.server_codec(), message
        )
        if data and (value := getattr(bare(message), "value", None)) is not None:
            data = data if value_in(self.dialect, data) == value else None  # It was rounded.
        sender: Sender = "client" if asking else "server"
        return self.show(data, sender) if data else f"({escape(in_words(message))})"

    def explain(self, line: bytes, error: ProtocolError) -> str:
        explanation = str(error)
        if not isinstance(self.dialect, Dialect):
            # A codec is told not to quote, but it is our log.
            words = set(re.findall(r"\w+", line.decode(errors="replace")))
            explanation = re.sub(
                r"\w+", lambda word: MASK if word[0] in words else word[0], explanation
            )
        return escape(explanation[:500]) + self._protocol_hint(line)

    def explain_unended(self, line: bytes) -> str:
        if read_alone(self.dialect, "client", line) is not None:
            return "; with one, it would be a request"
        return self._protocol_hint(line)

    def _protocol_hint(self, line: bytes) -> str:
        other_protocol = looks_like(self.dialect, line, "client")
        return f"; it looks like {other_protocol}" if other_protocol else ""

    def _show_reply(self, data: bytes) -> str:
        return _OWN_TYPE.sub("", self.show(data, "server"))

    def show(self, data: bytes, sender: Sender) -> str:
        return show(self._framings[sender].trim(data))


class SessionAudit:
    __slots__ = (
        "_address",
        "_essential",
        "_formatter",
        "_left_out",
        "_log",
        "_minute_began",
        "_requests",
        "_session",
    )

    def __init__(self, log: AuditLog, session: Session, formatter: AuditFormatter) -> None:
        self._log = log
        self._session = session
        self._formatter = formatter
        self._address = join(session.host, session.port)
        self._essential = False
        self._minute_began = float("-inf")
        self._requests = 0
        self._left_out = 0

    def connected(self) -> None:
        self._write("CONN", "New connection established")

    def disconnected(self, why: str | None) -> None:
        self._essential = False
        self._report_left_out()
        self._write("DISC", why or "Client disconnected")

    def remark(self, text: str) -> None:
        if self._requests < REQUESTS_PER_MINUTE:
            self._write("NOTE", text)

    def unreadable(self, line: bytes | None, error: ProtocolError) -> None:
        if self._begin_exchange():
            size = "" if line is None else f", {len(line)} bytes"
            self._write(
                "REQ", f"(unreadable line{size}: {self._formatter.explain(line or b'', error)})"
            )

    def unended(self, rest: bytes) -> None:
        if self._begin_exchange():
            self._write(
                "REQ",
                f"({len(rest)} bytes with no line end{self._formatter.explain_unended(rest)})",
            )

    def request(self, request: Message) -> None:
        asked = request.request if type(request) is WithToken else request
        self._essential = type(asked) is Command and self._session.role is Role.ADMIN
        if self._essential or self._begin_exchange():
            self._write("REQ", self._spelled(request))

    def reply(self, reply: Answer, data: bytes | None = None) -> None:
        logged_in = isinstance(reply, LoggedIn)
        if logged_in and self._session.role is Role.ADMIN:
            self._essential = True
        if self._requests > REQUESTS_PER_MINUTE and not self._essential:
            return
        if logged_in:
            self._write("AUTH", "Authentication successful")
        elif isinstance(reply, Refusal) and reply.reason in _FAILED_LOGIN:
            self._write("AUTH", "Authentication failed")
        if isinstance(reply, UserList):
            text = f"(a list of {len(reply.users)} users)"
        elif (
            data is None or self._formatter.echoes_tokens or isinstance(reply, (LoggedIn, Greeted))
        ):
            text = _OWN_TYPE.sub("", self._spelled(reply))
        else:
            text = self._formatter.show_reply(data)
        self._write("RESP", text)

    def _begin_exchange(self) -> bool:
        """Whether a request that anyone could send, and its reply, are logged."""
        self._essential = False
        if (now := self._log.clock.seconds()) >= self._minute_began + 60:
            self._report_left_out()
            self._minute_began, self._requests = now, 0
        self._requests += 1
        self._left_out += self._requests > REQUESTS_PER_MINUTE
        return self._requests <= REQUESTS_PER_MINUTE

    def _report_left_out(self) -> None:
        if self._left_out:
            self._write("REQ", f"({self._left_out} more requests were left out)")
            self._left_out = 0

    def _spelled(self, message: Message) -> str:
        masked = message if type(message) is Command else self._masked(message)
        return self._formatter.spell(masked, int(self._log.wall.seconds()))

    def _masked(self, message: Any) -> Any:
        match message:
            case LoggedIn(token=None):
                pass
            case Login(user=user):
                # People type their password where the name belongs.
                known = user is None or self._session.knows(user)
                return Login(user if known else MASK, MASK, message.role)
            case WithToken(request, token):
                return evolve(message, request=self._masked(request), token=token and MASK)
            case TokenLogin() | LoggedIn(token=str()):
                return evolve(message, token=MASK)
            case Hello(name=name) | Observe(name=str(name)) | Greeted(name=str(name)):
                return evolve(message, name=_short(name))
        return message

    def _write(self, kind: str, text: str) -> None:
        session = self._session
        if account := session.account:
            user = escape(account.name)
        else:
            user = f"~{_short(session.name)}" if session.name else "UNKNOWN"
        line = f"[{self._address}] [{user}] [{kind}] {text}"
        self._log.record(line, essential=self._essential)


def _short(name: str) -> str:
    """Keep only a name's first word, since a second might be a password, and no brackets."""
    word = "".join(name.split()[:1])[:31]
    return blank_out(word, also="[]")
