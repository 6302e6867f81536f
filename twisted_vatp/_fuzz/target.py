"""Playing one conversation against the server, and judging what happened."""

from __future__ import annotations

import re
import socket
from contextlib import suppress
from enum import Enum

from attrs import frozen
from twisted.internet.endpoints import TCP4ClientEndpoint
from twisted.internet.interfaces import IStreamClientEndpoint

from .._client.logins import logins
from .._probe.probe import Probe
from .._probe.subject import Condition, Health, Subject
from .._support.text import MASK, quote
from .._support.timing import sleep
from .._wire.errors import Disconnected, LoginFailed, ProtocolError, TimedOut
from .._wire.messages import Accepted, Done, LoggedIn, UserList
from .conversation import Conversation, with_token

_BETWEEN_PACKETS = 0.005
_LAST_WORDS = 0.1
_GUESSER = "127.0.0.2"


class Kind(Enum):
    CRASH = "crash"
    HANG = "hang"
    CLOSES = "accepts-and-closes"
    GRAMMAR = "grammar"
    NO_LOGIN = "obeyed-without-login"


@frozen
class Finding:
    kind: Kind
    why: str
    conversation: Conversation
    symptom: str = ""
    """What tells it from other findings of its kind, such as the signal."""
    repeats: bool | None = None
    """None if we could not try."""

    @property
    def fatal(self) -> bool:
        return self.kind in (Kind.CRASH, Kind.HANG, Kind.CLOSES)

    def is_like(self, other: Finding) -> bool:
        return (self.kind, self.symptom) == (other.kind, other.symptom)


class Target:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.dialect = subject.url.dialect
        self.refused_logins = 0
        self.broken = False
        self._guessing_endpoint = _guessing_endpoint(subject)
        self._closes_after_us = False
        self._secrets = {subject.url.password or ""} - {""}

    async def prepare(self) -> Finding | None:
        """Learn how the server behaves when all is well. Raises if it cannot be reached."""
        subject = self.subject
        if subject.process:
            await subject.start()
        else:
            await subject.leave(await subject.connect())
        await sleep(subject.reactor, _LAST_WORDS)
        if finding := await self._death("at its first connection", login=False):
            return finding
        if subject.url.password is not None and not await self._find_login():
            if finding := await self._death("at a login", login=True):
                return finding
            raise LoginFailed("login failed: the server does not take the URL's credentials")
        probe = await subject.connect()
        if not await subject.is_answered(probe, 3 * subject.timeout):
            raise TimedOut(f"{subject.url} does not answer in {self.dialect.name}")
        self._closes_after_us = await subject.leave(probe, subject.timeout)
        return None

    async def _death(self, when: str, *, login: bool) -> Finding | None:
        condition = await self.subject.examine()
        if condition.health is Health.CLOSES:
            raise Disconnected(f"{self.subject.url} accepts each connection and closes it at once")
        if condition.health is not Health.DEAD:
            return None
        return self._illness(condition, Conversation(login, ()), f" {when}")

    async def play(self, conversation: Conversation) -> list[Finding]:
        """Raises Disconnected if the last one broke the server, and it does not start again."""
        if self.broken and self.subject.process:
            await self.subject.restart()
        findings = []
        with suppress(Disconnected, TimedOut):  # its condition tells what that means
            findings = await self._converse(conversation)
        if not (condition := await self.subject.examine()).well:
            findings = [each for each in findings if not each.fatal]
            findings.append(self._illness(condition, conversation))
        self.broken = any(finding.fatal for finding in findings)
        return findings

    def _illness(self, condition: Condition, conversation: Conversation, when: str = "") -> Finding:
        if condition.health is Health.CLOSES:
            why = f"after {self.subject.served} connections it closes every new one at once"
            return Finding(Kind.CLOSES, why, conversation)
        if condition.health is Health.FROZEN:
            return Finding(
                Kind.HANG, "the server is still there, and answers nobody", conversation, "all"
            )
        why = f"the server died{when}" + (f": {condition.fate}" if condition.fate else "")
        return Finding(
            Kind.CRASH,
            self._masked(why),
            conversation,
            condition.fate.how if condition.fate else "",
        )

    def _masked(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, MASK)
        return text

    async def _converse(self, conversation: Conversation) -> list[Finding]:
        subject, guesses = self.subject, conversation.guesses(self.dialect)
        probe = await subject.connect(self._guessing_endpoint if guesses else None)
        if conversation.login and subject.login:
            await probe.log_in(subject.login, subject.timeout)
            self.refused_logins += not guesses and not probe.logged_in
        token = probe.last_reply.token if isinstance(probe.last_reply, LoggedIn) else None
        packets = [with_token(self.dialect, p, token) if token else p for p in conversation.packets]
        last = packets.pop() if conversation.leaves and packets else b""
        for packet in packets:
            if not probe.closed:
                probe.send(packet)
                await _let_it_answer(probe)
        if conversation.leaves:
            probe.send_and_go(last)
            await sleep(subject.reactor, _LAST_WORDS / 2)
            return []
        closed = await subject.leave(
            probe, 3 * subject.timeout if self._closes_after_us else _LAST_WORDS
        )
        findings = self._judge(probe, conversation)
        if self._closes_after_us and not closed:
            findings.append(
                Finding(
                    Kind.HANG, "the server neither finished nor closed the connection", conversation
                )
            )
        return findings

    def _judge(self, probe: Probe, conversation: Conversation) -> list[Finding]:
        found: dict[Kind, Finding] = {}
        spare_oks = conversation.harmless_requests(self.dialect)
        for heard in [*probe.replies, *probe.readings]:
            message, sent = heard.message, f"it sent {self._masked(quote(heard.data))}"
            spare_oks -= isinstance(message, Done)
            if isinstance(message, ProtocolError):
                keyword = re.split(rb"[^A-Za-z]", heard.data, maxsplit=1)[0][:12].decode()
                found[Kind.GRAMMAR] = Finding(
                    Kind.GRAMMAR, f"{sent}: {message}", conversation, keyword
                )
            elif not conversation.login and (
                isinstance(message, Accepted | UserList) or spare_oks < 0
            ):
                found.setdefault(
                    Kind.NO_LOGIN,
                    Finding(Kind.NO_LOGIN, f"{sent} to a client with no login", conversation),
                )
        return list(found.values())

    async def _find_login(self) -> bool:
        subject = self.subject
        for login in logins(subject.url):
            with suppress(Disconnected, TimedOut):
                probe = await subject.connect()
                await probe.log_in(login, 3 * subject.timeout)
                await subject.leave(probe)
                if probe.logged_in:
                    subject.login = login
                    return True
        return False


async def _let_it_answer(probe: Probe) -> None:
    known = len(probe.replies)
    await probe.until(lambda: len(probe.replies) > known, _BETWEEN_PACKETS)


def _guessing_endpoint(subject: Subject) -> IStreamClientEndpoint | None:
    """A second loopback address for wrong passwords, so that a throttle spares the good login."""
    url = subject.url
    if url.tls or url.host not in ("127.0.0.1", "localhost"):
        return None
    try:
        with socket.socket() as trial:
            trial.bind((_GUESSER, 0))
    except OSError:
        return None
    return TCP4ClientEndpoint(subject.reactor, "127.0.0.1", url.port, bindAddress=(_GUESSER, 0))
