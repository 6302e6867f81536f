"""A dialect made from two tables, and the codec that reads one and writes the other."""

from __future__ import annotations

import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from attrs import evolve
from twisted.plugin import IPlugin
from zope.interface import implementer

from .._wire.errors import BadTable, ProtocolError
from .._wire.framing import Delimiter, FixedSize, Framing, split
from .._wire.interfaces import ICodec, IDialect, Rules
from .._wire.messages import (
    Command,
    LoggedIn,
    LoggedOut,
    Login,
    Message,
    Reason,
    Refusal,
    TokenLogin,
    UserList,
)
from .._wire.registry import verify_name
from . import _mistakes as mistakes
from ._fields import Field
from ._forms import Memory
from ._holes import Lexicon
from ._lists import SPELLED
from ._rows import Bad, Row
from ._table import Table

_NOTHING: Mapping[str, Any] = {}


@implementer(IPlugin, IDialect)
class Dialect:
    """A protocol, as the rows that clients send and those that servers send.

    :param fields: How values are spelled, where that is not the ordinary way.
    :param framing: What ends a message; ``request_framing`` and ``reply_framing`` replace it.
    :param max_length: The most bytes in a request, with its framing.
    :param strict: Whether letter case and doubled spaces matter.
    """

    def __init__(
        self,
        name: str,
        description: str = "",
        *,
        requests: Sequence[Row],
        replies: Sequence[Row],
        fields: Mapping[str, Field] | None = None,
        rules: Rules | None = None,
        framing: Framing | None = None,
        request_framing: Framing | None = None,
        reply_framing: Framing | None = None,
        max_length: int = 2048,
        strict: bool = False,
    ) -> None:
        verify_name(name)
        fields, rules = fields or {}, rules or Rules()
        mistakes.check_fields(fields)
        mistakes.check_rows(requests, "requests")
        mistakes.check_rows(replies, "replies")
        if not isinstance(rules, Rules):
            raise BadTable("rules must be Rules(...)")
        if not (isinstance(max_length, int) and max_length > 0):
            raise BadTable("max_length must be a number of bytes")
        asking, answering = (_framing(each, framing) for each in (request_framing, reply_framing))
        if isinstance(asking, FixedSize):
            max_length = int(asking.room)
        lexicon = Lexicon(fields, strict)
        self._replies = Table(replies, lexicon, answering, float("inf"))
        self._requests = Table(requests, lexicon, asking, max_length)
        mistakes.check_reachable(self._requests)
        mistakes.check_reachable(self._replies)
        if unknown := _unknown_actions(requests, self._replies):
            self._requests = Table([*requests, *unknown], lexicon, asking, max_length)
        self._requests.remember_commands()

        self.name = name
        self.description = description
        self.rules = self._completed(rules)
        self.request_framing = self._requests.framing
        self.reply_framing = self._replies.framing
        self.delimiter = asking.ending if isinstance(asking, Delimiter) else b"\n"
        self.max_line_length = max_length
        self.extra_actions = frozenset(mistakes.actions_of(self._requests))
        mistakes.check_all_used(fields, self._requests, self._replies)
        mistakes.check_complete(self._requests, self._replies, self.rules)

    def _completed(self, rules: Rules) -> Rules:
        """With what the rows have said already."""
        if rules.issues_tokens is None:
            issues = any(f.kind is LoggedIn and "token" in f.names for f in self._replies.forms)
            rules = evolve(rules, issues_tokens=issues)
        if self._replies.catch_alls:
            free = {reason for reason in Reason if not self._replies.has_own_row(Refusal(reason))}
            rules = evolve(rules, unspecified=rules.unspecified | free)
        return rules

    def server_codec(self) -> ICodec:
        return _Codec(reads=self._requests, writes=self._replies)

    def client_codec(self) -> ICodec:
        return _Codec(reads=self._replies, writes=self._requests)

    def __repr__(self) -> str:
        return f"<dialect {self.name}>"


def _framing(own: object, shared: object) -> Framing:
    framing = next((each for each in (own, shared) if each is not None), Delimiter())
    if not isinstance(framing, Framing):
        raise BadTable(
            r'a framing is Delimiter("\n"), Blocks(), Length(...), FixedSize(...) or NoTerminator()'
        )
    return framing


def _unknown_actions(requests: Sequence[Row], replies: Table) -> list[Row]:
    """Rows for commands that are right but for their action."""
    if any(isinstance(row, Bad) and row.reason is Reason.UNKNOWN_ACTION for row in requests):
        return []
    if not replies.has_own_row(Refusal(Reason.UNKNOWN_ACTION)) and not replies.catch_alls:
        return []
    found: list[Row] = []
    for row in requests:
        # Where the action comes first, a wrong one could as well be a wrong type of message.
        if row.kind is Command and re.match(r"[^{].*(?<!\})\{action\}(?!\{)", row.text, re.DOTALL):
            found.append(
                Bad(row.text.replace("{action}", "{...}"), Reason.UNKNOWN_ACTION, "unknown action")
            )
            found[-1].fields = row.fields
    return found


def is_own_wording(dialect: IDialect, reply: bytes) -> bool:
    """Whether a table would write a reply so, but for its times, tokens and free text."""
    if isinstance(dialect, Dialect):
        table = dialect._replies  # noqa: SLF001
        with suppress(ProtocolError, LookupError):
            form, message = table.find(split(table.framing, reply)[0][0], {})
            if form and message is not None and form.row.writes:
                if form.shows or form.names & {"speed", "heading"}:
                    return True
                return table.frame(form.write(form.values_of(message, {}))).strip() == reply.strip()
    return False


@implementer(ICodec)
class _Codec:
    __slots__ = ("_context", "_memory", "_reads", "_writes")

    def __init__(self, reads: Table, writes: Table) -> None:
        self._reads = reads
        self._writes = writes
        self._memory: Memory = {}
        self._context: Mapping[str, Any] = _NOTHING

    def decode(self, line: bytes) -> Message | None:
        message = self._reads.read(line, self._memory)
        if self._writes.shows:
            self._note(message)
        return message

    def flush(self) -> Message | None:
        if not self._memory:
            return None
        form, begun = next(reversed(self._memory.items()))
        message = form.finish(begun)
        self._memory.clear()
        return message

    def encode(self, message: Message) -> bytes:
        if self._writes.shows:
            self._note(message)
            if isinstance(message, Login):
                self._context = {**self._context, "user": message.user}
        return self._writes.write(message, self._context)

    def encode_in_steps(self, message: UserList) -> Generator[None, None, bytes]:
        """As ``encode``, with a pause after each entry."""
        entries = []
        with suppress(LookupError):  # writing the list will say what is wrong
            for entry in self._writes.entries(message):
                entries.append(entry)
                yield
            return self._writes.write(message, {**self._context, SPELLED: entries})
        return self.encode(message)

    def _note(self, message: Message | None) -> None:
        """A server shows a name only once it is proved: it might be a mistyped password."""
        match message:
            case Login(user=user):
                self._context = {**self._context, "claimed": user}
            case TokenLogin(token=token):
                self._context = {**self._context, "token": token}
            case LoggedIn(token=token):
                known = self._context
                self._context = {"user": known.get("claimed"), "token": token or known.get("token")}
            case LoggedOut():
                self._context = _NOTHING
