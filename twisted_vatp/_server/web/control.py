"""Logging in, driving and listing users from the page, through the same Session as the wire.

The page sends its token in a header, and no cookie exists, so another site has nothing to ride on.
"""

from __future__ import annotations

import json
from http import HTTPStatus
from math import inf
from typing import Any

from twisted.internet.defer import Deferred
from twisted.web import http

from ..._protocol.data import as_data
from ..._protocol.errors import Refused
from ..._protocol.messages import (
    Action,
    Command,
    Login,
    Reason,
    Refusal,
    Role,
    is_a_value,
)
from ..._support.addresses import join
from ..._support.expiring import ExpiringSet
from ..auth.authenticator import Throttled
from ..driver import COMMAND_LIFE
from ..hub import Hub
from ..peers import Peer
from ..session import Session
from ..virtual_connection import VirtualConnection
from .request import JSON, Request
from .state import PageState

MOST_LISTED = 200
_MOST_DRIFT = 1  # The page's estimate of our clock may be so many seconds ahead.
_REMEMBER_CLICKS = 60  # This is more seconds than the page waits for an answer.
TOKEN_HEADER = "x-vatp-token"  # A proxy may use Authorization for itself.

Response = tuple[int, dict[str, Any]]

_TOO_LATE = http.PRECONDITION_FAILED  # It is not 408, which a browser would retry.

# The page takes a status from 400 to 499 as our promise that a command has not run.
_STATUS = {
    Reason.BAD_PASSWORD: http.UNAUTHORIZED,
    Reason.NOT_ADMIN: http.UNAUTHORIZED,
    Reason.UNAVAILABLE: HTTPStatus.FAILED_DEPENDENCY,
    Reason.UNCONFIRMED: http.GATEWAY_TIMEOUT,
}


class Control:
    def __init__(self, hub: Hub, state: PageState) -> None:
        self._hub = hub
        self._state = state
        self._clicks: ExpiringSet[str] = ExpiringSet(hub.reactor, _REMEMBER_CLICKS)

    def handle(self, request: Request) -> None:
        def respond(response: Response) -> None:
            request.answer(json.dumps(response[1]).encode(), response[0], JSON)

        Deferred.fromCoroutine(self._handle(request)).addCallback(respond)

    async def _handle(self, request: Request) -> Response:
        if not _from_our_page(request):
            return http.FORBIDDEN, {"error": "only the dashboard's own page may ask"}
        try:
            body = json.loads(request.body)
        except (ValueError, RecursionError):
            body = None
        token = request.header(TOKEN_HEADER) or request.header("authorization")
        connection = VirtualConnection(
            self._hub, *request.client_address(), token.removeprefix("Bearer ")
        )
        match body:
            case {"do": "login", "user": str(user), "password": str(password)} if (
                user + password
            ).isprintable():
                return await _log_in(connection, Login(user, password, Role.ADMIN))
            case {"do": "logout"}:
                await connection.log_out()
                return http.OK, {}
            case {"do": "users"}:
                return self._users(connection.session)
            case {"do": name} | {"drive": name} if name in self._action_names():
                if connection.session.role is Role.ADMIN:
                    request.channel.keep_until_answered()
                return await self._drive(connection, Action.named(name), body)
        return http.BAD_REQUEST, {"error": "that is no request of the dashboard's"}

    def _action_names(self) -> list[str]:
        driver = self._hub.driver
        return [action.value for action in (*Action, *driver.actions(), *driver.value_actions())]

    async def _drive(
        self, connection: VirtualConnection, action: Action, click: dict[str, Any]
    ) -> Response:
        """The page gives each click an ``id``, and says in ``at`` when it was, by our clock."""
        if "id" in click:
            # A browser sends a request again by itself when its connection breaks.
            if (key := str(click["id"])) in self._clicks:
                return _refused(Refusal(Reason.UNCONFIRMED, action, "the first answer was lost"))
            if connection.session.role is Role.ADMIN:
                self._clicks.add(key)
        clock = self._hub.reactor
        now = clock.seconds()
        at = click.get("at", now)
        if not (isinstance(at, int | float) and now - COMMAND_LIFE <= at <= now + _MOST_DRIFT):
            return _TOO_LATE, {"error": "it reached the server too late"}
        if not ((value := click.get("value")) is None or is_a_value(value)):
            return http.BAD_REQUEST, {"error": "a value is an ordinary number, or text"}
        deadline = min(at, now) + COMMAND_LIFE
        reply = await connection.ask(Command(action, value), deadline)
        if not isinstance(reply, Refusal):
            return http.OK, as_data(reply) | {"outdates": self._state.driven()}
        if reply.reason is Reason.UNAVAILABLE and clock.seconds() >= deadline:
            return _TOO_LATE, {"error": "it could not reach the vehicle in time"}
        return _refused(reply)

    def _users(self, session: Session) -> Response:
        """List the users. The page polls this, so it stays out of the audit log."""
        if session.account is None or session.role is not Role.ADMIN:
            return _refused(Refusal(Reason.NOT_ADMIN))
        watching = [each for each in self._hub.peers() if each.session.listed]
        users = [_row(peer) for peer in watching[:MOST_LISTED]]
        return http.OK, {"you": session.account.name, "count": len(watching), "users": users}


async def _log_in(connection: VirtualConnection, login: Login) -> Response:
    reply = await connection.ask(login, inf)
    if connection.session.login_error is Throttled:
        return HTTPStatus.TOO_MANY_REQUESTS, {"error": "too many logins have failed; wait a minute"}
    if connection.session.login_error:
        return http.CONFLICT, {"error": "the server could not check the password; see its log"}
    if isinstance(reply, Refusal):
        return _refused(reply)
    return http.OK, {"token": getattr(reply, "token", None)}


def _row(peer: Peer) -> list[str]:
    session = peer.session
    name = (session.user.name or "anon")[:64]
    return [name, session.role.value, peer.dialect.name, join(session.host, session.port)]


def _refused(refusal: Refusal) -> Response:
    error = str(Refused(refusal.reason, refusal.text))
    return _STATUS.get(refusal.reason, http.CONFLICT), {"error": error}


def _from_our_page(request: Request) -> bool:
    """A browser sends JSON, or our header, to another origin only after a preflight.

    We never grant one. Behind a proxy Host differs from Origin, so there the header has to do.
    """
    if not request.header("content-type").startswith(JSON):
        return False
    if site := request.header("sec-fetch-site"):
        return site == "same-origin"
    origin = request.header("origin")
    same_host = not origin or origin.partition("://")[2] == request.header("host")
    return same_host or bool(request.header(TOKEN_HEADER))
