"""Writing a reply, or the nearest to it that its dialect can write.

A reply may hold a value of the vehicle's or the name of another user. Whatever they are, they must
not cost this client its connection.
"""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any

from attrs import evolve

from .._protocol.abilities import spell, unconfirmed_reply
from .._protocol.interfaces import ICodec, IDialect
from .._protocol.messages import Accepted, Greeted, Reason, Refusal, Telemetry, User, UserList
from .._support.outage import Outage
from .._support.timing import in_turns
from .hub import Hub
from .session import Answer

_USERS_PER_TURN = 256


class ReplyWriter:
    """Each method takes the connection's own codec, and returns what it wrote and its bytes."""

    def __init__(self, hub: Hub, dialect: IDialect) -> None:
        self._hub = hub
        self._dialect = dialect
        self._outage = Outage(f"Writing a reply in {dialect.name}", hub.log)

    def write(self, codec: ICodec, reply: Answer, *, polled: bool = True) -> tuple[Answer, bytes]:
        if isinstance(reply, Telemetry):
            reply = self._hub.fit(self._dialect, reply, polled=polled)
        elif isinstance(reply, Refusal) and reply.reason is Reason.UNCONFIRMED and reply.action:
            reply = unconfirmed_reply(self._dialect, reply.action)
        try:
            return reply, codec.encode(reply)
        except Exception as error:  # A codec by hand may fail in any way.
            for plainer in _plainer_replies(reply):
                if data := spell(codec, plainer):
                    self._outage.failed(error)
                    return plainer, data
            raise

    async def write_list(self, codec: ICodec, listed: UserList) -> tuple[Answer, bytes]:
        """A long list is written in turns, so that other clients are served meanwhile."""
        with suppress(Exception):
            return listed, await self._encode_list(codec, listed)
        listed = await in_turns(self._hub.reactor, self._writable(listed), _USERS_PER_TURN)
        with suppress(Exception):
            return listed, await self._encode_list(codec, listed)
        return self.write(codec, listed)

    async def _encode_list(self, codec: Any, listed: UserList) -> bytes:
        if len(listed) > _USERS_PER_TURN and hasattr(codec, "encode_in_steps"):
            return await in_turns(self._hub.reactor, codec.encode_in_steps(listed), _USERS_PER_TURN)
        return bytes(codec.encode(listed))

    def _writable(self, listed: UserList) -> Generator[None, None, UserList]:
        """The list with what can be written of each user. This yields after each of them."""
        codec, users = self._dialect.server_codec(), []
        for user in listed:
            for candidate in _plainer_users(user):
                with suppress(Exception):
                    # An entry must be safe both before another and at the end.
                    codec.encode(UserList((candidate, candidate), 2))
                    users.append(candidate)
                    break
            yield
        return UserList(tuple(users), listed.count)


def _plainer_replies(reply: Answer) -> Iterator[Answer]:
    match reply:
        case Accepted(action):
            yield Accepted(action)
        case Refusal(reason, action, str(text)):
            yield from (Refusal(reason, action, each) for each in (_plain(text), None))
        case Greeted(str(name)):
            yield from map(Greeted, (_plain(name), "anon"))
        case Telemetry() | UserList():
            yield from map(Refusal, (Reason.UNAVAILABLE, Reason.OTHER, Reason.MALFORMED))


def _plainer_users(user: User) -> Iterator[User]:
    yield user
    for name in (_plain(user.name or "anon"), "anon"):
        yield evolve(user, name=name)


def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "_", text[:64])
