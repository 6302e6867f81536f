"""A dialect made from two tables: the requests and the replies."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import inf
from random import Random
from typing import Any

from attrs import evolve
from twisted.plugin import IPlugin
from zope.interface import implementer

from .._protocol import messages as m
from .._protocol.basic_framings import Delimiter
from .._protocol.errors import BadTable, ProtocolError
from .._protocol.framing import Framing
from .._protocol.interfaces import ICodec, IDialect, Rules
from .._protocol.messages import Reason, Refusal
from .._protocol.registry import verify_name
from .._protocol.samples import SAMPLE_TEXTS
from .._protocol.splitter import split
from . import _validation as validation
from ._codec import Cache, Codec
from ._compiled import CompiledRow
from ._fields import Field, Words
from ._ordinary import ORDINARY
from ._reader import Progress
from ._rows import Bad, Row
from ._samples import fitting_text, new_token
from ._slots import Slot
from ._syntax import PLACEHOLDER
from ._table import Table


@implementer(IPlugin, IDialect)
class Dialect:
    """A protocol, as the rows that clients send and those that servers send.

    :param fields: How values are spelled, where that is not the ordinary way.
    :param framing: What ends a message; ``request_framing`` and ``reply_framing`` replace it.
    :param max_length: The most bytes in a request, with its framing.
    :param strict: Whether letter case and doubled spaces matter.
    :param draft: Whether rows and rules may be missing, so that the tools ask and do not blame.
    """

    def __init__(
        self,
        name: str,
        description: str = "",
        *,
        requests: Sequence[Row] = (),
        replies: Sequence[Row],
        fields: Mapping[str, Field] | None = None,
        rules: Rules | None = None,
        framing: Framing | None = None,
        request_framing: Framing | None = None,
        reply_framing: Framing | None = None,
        max_length: int = 2048,
        strict: bool = False,
        draft: bool = False,
    ) -> None:
        verify_name(name)
        fields, rules = fields or {}, rules or Rules()
        validation.check_arguments(requests, replies, fields, rules, max_length)
        self._arguments: dict[str, Any] = {
            "requests": [*requests],
            "replies": [*replies],
            "fields": {**fields},
            "rules": rules,
            "max_length": max_length,
            "strict": strict,
            "draft": draft,
        }
        asking, answering = (_framing(each, framing) for each in (request_framing, reply_framing))
        self._arguments |= {"request_framing": asking, "reply_framing": answering}
        max_length = asking.size or max_length
        self._replies = Table(replies, fields, answering, strict=strict, limit=inf)
        self._requests = Table(requests, fields, asking, strict=strict, limit=max_length)
        validation.check_reachable(name, self._requests)
        validation.check_reachable(name, self._replies)
        if unknown := _unknown_action_rows(requests, self._replies):
            rows = [*requests, *unknown]
            self._requests = Table(rows, fields, asking, strict=strict, limit=max_length)
        self._server_cache: Cache = {}
        self._client_cache: Cache = {}

        self.name = name
        self.description = description
        self.draft = draft
        self.rules = self._completed(rules)
        self.request_framing = self._requests.framing
        self.reply_framing = self._replies.framing
        self.delimiter = asking.separator or b"\n"
        self.max_line_length = max_length
        self.extra_actions = frozenset(validation.actions_of(self._requests))
        self.writes_readings = self._replies.writes(m.Telemetry)
        self.writes_refusals = self._replies.writes(Refusal)
        self.own_fields = _own_fields(self._replies)
        self.sample_values = validation.values_of(self._requests)
        self.sample_texts = {
            name: fitting_text(self._slots_named(name), usual, Random(0))
            for name, usual in SAMPLE_TEXTS.items()
        }
        validation.check_fields_are_used(fields, self._requests, self._replies)
        validation.check_complete(self._requests, self._replies, self.rules, self.sample_texts)
        for table in (self._requests, self._replies):
            validation.check_own_lines(name, table)
            validation.warn_of_doubtful_rows(name, table)
        validation.warn_of_missing_words(name, self._replies)

    def extend(
        self,
        name: str,
        description: str = "",
        *,
        requests: Sequence[Row] = (),
        replies: Sequence[Row] = (),
        fields: Mapping[str, Field] | None = None,
        **options: Any,
    ) -> Dialect:
        """A new dialect with more rows, which are tried first. This one stays as it is.

        ``fields`` are added to this dialect's, and ``options`` replace its other keywords.
        """
        old = self._arguments
        validation.check_arguments(requests, replies, fields or {}, old["rules"], 1)
        fields = {**old["fields"], **(fields or {})}
        if "framing" in options:
            options = {"request_framing": None, "reply_framing": None, **options}
        inherited = [_with_new_actions(row.inherited(), fields, requests) for row in old["replies"]]
        tables = {
            "requests": [*requests, *(row.inherited() for row in old["requests"])],
            "replies": [*replies, *inherited],
            "fields": fields,
        }
        return Dialect(name, description or f"{self.name}, extended", **(old | options | tables))

    def new_token(self) -> str:
        """A random token that fits the table's pattern for one."""
        return new_token(self._slots_named("token"))

    def _slots_named(self, name: str) -> list[Slot]:
        return self._requests.slots_named(name) + self._replies.slots_named(name)

    def _completed(self, rules: Rules) -> Rules:
        """The rules with what the rows have said already."""
        writer = self._replies.writer
        if rules.issues_tokens is None:
            issues = any(r.kind is m.LoggedIn and "token" in r.names for r in self._replies.rows)
            rules = evolve(rules, issues_tokens=issues)
        if writer.catch_alls:
            free = {reason for reason in Reason if not writer.has_own_row(Refusal(reason))}
            rules = evolve(rules, unspecified=rules.unspecified | free)
        ways_to_readings = {*m.LOGINS, m.Subscribe, m.Poll}
        if not (rules.watch_on_silence or ways_to_readings & {r.kind for r in self._requests.rows}):
            rules = evolve(rules, watch_on_connect=True)
        return rules

    def server_codec(self) -> ICodec:
        return Codec(self._requests, self._replies, self._server_cache)

    def client_codec(self) -> ICodec:
        return Codec(self._replies, self._requests, self._client_cache)

    def __repr__(self) -> str:
        return f"<dialect {self.name}>"


def tables_of(dialect: IDialect) -> dict[str, Table]:
    """A dialect's tables by their sender. One that is written by hand has none."""
    if not isinstance(dialect, Dialect):
        return {}
    return {"client": dialect._requests, "server": dialect._replies}  # noqa: SLF001


def rows_of(dialect: IDialect) -> list[CompiledRow]:
    return [row for table in tables_of(dialect).values() for row in table.rows]


def guessed_rows(dialect: IDialect) -> set[str]:
    return {row.source.text for row in rows_of(dialect) if row.source.guessed}


def keywords_of(dialect: IDialect) -> set[str]:
    """The runs of letters and digits that a dialect's own rows have, in their letter case."""
    texts = (text for row in rows_of(dialect) for text in row.own_texts())
    return set(re.findall(r"[^\W_]+", " ".join(texts)))


def may_be_absent(dialect: IDialect) -> set[str]:
    """The values of a reading for whose absence a table has a spelling."""
    table = tables_of(dialect).get("server")
    slots = (
        [slot for row in table.rows if row.kind is m.Telemetry for slot in row.slots]
        if table
        else []
    )
    return {slot.name for slot in slots if slot.field.absent is not None}


def is_own_wording(dialect: IDialect, reply: bytes) -> bool:
    """Whether a table would write a reply so, but for its times, tokens and free text."""
    if table := tables_of(dialect).get("server"):
        with suppress(ProtocolError, LookupError):
            message = table.reader.read(split(table.framing, reply)[0][0], progress := Progress())
            if (row := progress.row) and message is not None and row.source.writes:
                if row.shows or row.names & {"speed", "heading", "..."}:
                    return True
                return table.framing.write(row.write(message, {})).strip() == reply.strip()
    return False


def _own_fields(replies: Table) -> list[str]:
    """The further values that its readings need. One that may be empty is not needed."""
    rows = [row for row in replies.rows if row.source.writes and row.kind is m.Telemetry]
    needed = [slot for row in rows for slot in row.slots if slot.field.absent != ""]
    return sorted({slot.name for slot in needed if slot.is_extra} - {*ORDINARY})


def _with_new_actions(reply: Row, fields: Mapping[str, Field], requests: Sequence[Row]) -> Row:
    """Give an inherited reply a word for each action that an extension adds."""
    field = reply.fields.get("action") or fields.get("action") or ORDINARY["action"].field
    added = [action for row in requests for action in row.fixed.get("action", ())]
    if added and isinstance(field, Words):
        more = {action: action.name for action in added if isinstance(action, m.Action)}
        reply.fields = {**reply.fields, "action": field.with_words(more)}
    return reply


def _framing(own: object, shared: object) -> Framing:
    framing = next((each for each in (own, shared) if each is not None), Delimiter())
    if not isinstance(framing, Framing):
        raise BadTable(
            r'a framing is Delimiter("\n"), Blocks(), Length(...), FixedSize(...) or NoTerminator()'
        )
    return framing


def _unknown_action_rows(requests: Sequence[Row], replies: Table) -> list[Row]:
    """Rows for the commands that are right but for their action."""
    if any(isinstance(row, Bad) and row.reason is Reason.UNKNOWN_ACTION for row in requests):
        return []
    writer = replies.writer
    if not (writer.catch_alls or writer.has_own_row(Refusal(Reason.UNKNOWN_ACTION))):
        return []
    found: list[Row] = []
    for row in requests:
        # Where a field comes first, a wrong action could as well be a wrong type of message.
        has_a_keyword = row.kind is m.Command and not PLACEHOLDER.match(row.text)
        if has_a_keyword and re.search(r"(?<!\})\{action\}(?!\{)", row.text):
            text = re.sub(r"\{action\}|\{value(:[^{}]*)?\}", "{...}", row.text)
            found.append(bad := Bad(text, Reason.UNKNOWN_ACTION, "unknown action"))
            bad.fields, bad.is_generated = row.fields, True
    return found
