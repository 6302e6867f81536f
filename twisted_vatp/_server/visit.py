"""A client that has no line connection, such as the dashboard's page."""

from __future__ import annotations

from collections.abc import Awaitable

from .._wire.interfaces import Rules
from .._wire.messages import Request
from .._wire.registry import bundled_dialects
from .audit import Scribe, Trail
from .hub import Hub
from .session import Answer, Session


class Visit:
    """It has the session and the audit trail that a connection has, spelled as in ``rfc``."""

    def __init__(self, hub: Hub, host: str, port: int, token: str) -> None:
        self._hub = hub
        self._token = token
        self.session = Session(hub, Rules(), host, port, tokens=True)
        self.session.account = hub.token_holder(token)
        self._trail = Trail(hub.audit, self.session, Scribe(bundled_dialects()[0]))

    async def ask(self, request: Request) -> Answer:
        self._trail.request(request)
        self._hub.audit.flush()
        answer = self.session.answer(request)
        reply: Answer = await answer if isinstance(answer, Awaitable) else answer
        self._trail.reply(reply)
        self._hub.audit.flush()
        return reply

    async def log_out(self) -> None:
        await self._hub.revoke(self._token)
