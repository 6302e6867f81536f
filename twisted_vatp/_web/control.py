"""Logging in, driving and listing users from the page, through the same Session as the wire.

The page sends its token in a header, and no cookie exists, so another site has nothing to ride on.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.web import http
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from .._server.hub import Hub
from .._server.roster import Peer
from .._server.session import Session
from .._server.visit import Visit
from .._support.addresses import host_and_port, join
from .._wire.data import as_data
from .._wire.errors import Refused
from .._wire.messages import Accepted, Action, Command, Login, Reason, Refusal, Request, Role

MOST_LISTED = 200

Response = tuple[int, dict[str, Any]]

_ACTIONS = [action.value for action in Action]
_STATUS = {Reason.BAD_PASSWORD: http.UNAUTHORIZED, Reason.NOT_ADMIN: http.UNAUTHORIZED}


class Control(Resource):
    isLeaf = True

    def __init__(self, hub: Hub, on_driven: Callable[[], None]) -> None:
        super().__init__()
        self._hub = hub
        self._on_driven = on_driven

    def render_GET(self, request: Any) -> bytes:
        request.setResponseCode(http.NOT_ALLOWED)
        request.setHeader(b"allow", b"POST")
        return b""

    def render_POST(self, request: Any) -> int:
        gone: list[object] = []
        request.notifyFinish().addErrback(gone.append)

        def respond(response: Response) -> None:
            if not gone:
                request.setResponseCode(response[0])
                request.setHeader(b"content-type", b"application/json")
                request.write(json.dumps(response[1]).encode())
                request.finish()

        Deferred.fromCoroutine(self._handle(request)).addCallbacks(
            respond, request.processingFailed
        )
        return NOT_DONE_YET

    async def _handle(self, request: Any) -> Response:
        if not _from_our_page(request):
            return http.FORBIDDEN, {"error": "only the dashboard's own page may ask"}
        try:
            body = json.loads(request.content.read())
        except (ValueError, RecursionError):
            body = None
        token = (
            (request.getHeader(b"authorization") or b"").decode("latin-1").removeprefix("Bearer ")
        )
        visit = Visit(self._hub, *host_and_port(request.getClientAddress()), token)
        match body:
            case {"do": "login", "user": str(user), "password": str(password)} if (
                user + password
            ).isprintable():
                return await self._exchange(visit, Login(user, password, Role.ADMIN))
            case {"do": "logout"}:
                await visit.log_out()
                return http.OK, {}
            case {"do": "users"}:
                return self._users(visit.session)
            case {"do": action} if action in _ACTIONS:
                return await self._exchange(visit, Command(Action(action)))
        return http.BAD_REQUEST, {"error": "that is no request of the dashboard's"}

    async def _exchange(self, visit: Visit, request: Request) -> Response:
        reply = await visit.ask(request)
        if isinstance(reply, Refusal):
            return _refused(reply)
        if isinstance(reply, Accepted):
            self._on_driven()
            return http.OK, as_data(reply)
        return http.OK, {"token": getattr(reply, "token", None)}

    def _users(self, session: Session) -> Response:
        """The page polls this, so it stays out of the audit log."""
        if session.account is None or session.role is not Role.ADMIN:
            return _refused(Refusal(Reason.NOT_ADMIN))
        watching = [each for each in self._hub.peers() if each.session.listed]
        users = [_row(peer) for peer in watching[:MOST_LISTED]]
        return http.OK, {"you": session.account.name, "count": len(watching), "users": users}


def _row(peer: Peer) -> list[str]:
    session = peer.session
    name = (session.user.name or "anon")[:64]
    return [name, session.role.value, peer.dialect.name, join(session.host, session.port)]


def _refused(refusal: Refusal) -> Response:
    error = str(Refused(refusal.reason, refusal.text))
    return _STATUS.get(refusal.reason, http.CONFLICT), {"error": error}


def _from_our_page(request: Any) -> bool:
    """A browser sends JSON to another origin only after a preflight, which we never grant."""
    is_json = (request.getHeader(b"content-type") or b"").startswith(b"application/json")
    if site := request.getHeader(b"sec-fetch-site"):
        return is_json and site == b"same-origin"
    origin = request.getHeader(b"origin")
    return is_json and (origin is None or origin.partition(b"://")[2] == request.getHeader(b"host"))
