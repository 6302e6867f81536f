"""A client that has no line connection, such as the dashboard's page or an edge."""

from __future__ import annotations

from functools import cache

from .._protocol.interfaces import Rules
from .._protocol.messages import Request, Role
from .._protocol.registry import bundled_dialects
from .._support.timing import settled
from .audit import AuditFormatter, SessionAudit
from .auth.accounts import Account
from .auth.authenticator import Identity
from .auth.tokens import ordinary_token
from .hub import Hub
from .session import Answer, Session
from .states import Transitions

_TRANSITIONS = Transitions.of(Rules())


@cache
def _formatter() -> AuditFormatter:
    return AuditFormatter(bundled_dialects()[0])


class VirtualConnection:
    """A session and its audit log, with no transport. The log spells messages as in ``rfc``."""

    def __init__(self, hub: Hub, host: str, port: int, token: str = "") -> None:
        self._hub = hub
        self.session = Session(hub, _TRANSITIONS, host, port, new_token=ordinary_token)
        self.session.identify(hub.authenticator.token_holder(token) if token else None)
        self._audit = SessionAudit(hub.audit, self.session, _formatter())

    def trust_as_admin(self, name: str) -> None:
        """Make the client an admin without a password, because a broker has authenticated it."""
        self.session.identify(Identity(Account(name, Role.ADMIN), from_broker=True))

    async def ask(self, request: Request, deadline: float) -> Answer:
        refusal = self.session.begin(request)
        self._audit.request(request)
        self._hub.audit.flush()
        reply: Answer = refusal or await settled(self.session.answer(request, deadline))
        self._audit.reply(reply)
        self._hub.audit.flush()
        return reply

    async def log_out(self) -> None:
        if (identity := self.session.identity) and identity.token:
            await self._hub.authenticator.revoke([identity.token])
