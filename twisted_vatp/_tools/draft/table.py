"""Putting the rows of a draft together, and saying what the recording lacked."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from keyword import iskeyword

from ..._protocol import messages as m
from ..._protocol.abilities import optional_reply
from ..._protocol.messages import Action
from ...tables import actions as actions_field
from . import replies, vocabulary
from .dialogue import Dialogue, Heard
from .entry import Entry
from .known import Known
from .readings import draft_reading, outline
from .requests import Mistake, SeenRequest, classify
from .secrets import is_a_keyword
from .template import WORD, Template, exactly, find_words, python, shape_of

_FOUR = [Action.SPEED_UP, Action.SLOW_DOWN, Action.TURN_LEFT, Action.TURN_RIGHT]
_VALUE = r"""[^\s|;,:="'{}]+"""
_MOST_ROWS = 60
_STEPS = (m.Step, m.Hello)
_NEEDED_REPLIES: dict[type | None, type] = {
    m.ListUsers: m.UserList,
    m.Poll: m.Telemetry,
    m.AskRole: m.HasRole,
}
_CHOICES = "It may be a Command with action=..., a Step, Subscribe, Poll, Ping, Logout or Quit."
_UNASKED = "It came unasked. This row passes over it."
_REFUSED = "The server refused it. If it is an action of yours, add it to actions(...)."
_SILENT = {type(each): type(optional_reply(each)) for each in (
    m.Observe(), m.Subscribe(), m.Unsubscribe(), m.Logout(), m.Step(), m.Hello(""), m.Quit()
)}  # fmt: skip


class DraftTable:
    def __init__(self, dialogue: Dialogue, known: Known) -> None:
        self.known = known
        self.framings = dialogue.framings
        self.fields: dict[str, str] = {}
        self._dialogue = dialogue
        self._requests = classify(dialogue.exchanges, known, self.framings["client"].header)
        self.actions = [*dict.fromkeys(each.action for each in self._requests if each.action)]
        self.requests = _distinct([*self._request_rows()])
        readings = [*self._reading_rows()]
        compass = next((each.fields.get("heading", "") for each in readings), "")
        rows = replies.merged([*self._reply_rows(compass)], self.actions)
        self.replies = [*readings, *rows]
        self._is_cut_short = max(len(self.requests), len(self.replies)) > _MOST_ROWS
        del self.requests[_MOST_ROWS:], self.replies[_MOST_ROWS:]
        self._keep_tokens_out()
        self._drop_lone_requests()
        self.rules = self._rules()
        self.fields |= {"role": known.role_field} if known.role_field else {}
        if known.no_token not in (None, "NULL"):
            self.fields["token"] = f"text().or_else({python(known.no_token or '')})"

    def _keep_tokens_out(self) -> None:
        """A table has tokens only if a login gives them out, and never in a reading."""
        gives_one = any(e.kind is m.LoggedIn and "{token}" in e.text for e in self.replies)
        for entry in (each for each in (*self.requests, *self.replies) if "{token}" in each.text):
            if entry.kind is m.Telemetry or not gives_one:
                entry.text = entry.text.replace("{token}", "{...}")
                entry.remark = "It seems to hold a token that no login gave, so that is left empty."

    def all_replies(self) -> list[Entry]:
        """A line is read by the first row that fits, so the general ones come last."""
        return sorted([*self.replies, *self._made_up()], key=_generality)

    def set_aside(self, entry: Entry, why: str) -> None:
        """Make a comment of a row, and of the request that cannot do without it."""
        entry.is_a_comment, entry.doubt = True, why
        self._drop_lone_requests()

    def forget(self, entry: Entry) -> None:
        """Leave out a row whose lines another reads in the same way."""
        (self.requests if entry in self.requests else self.replies).remove(entry)

    def _drop_lone_requests(self) -> None:
        kinds = {each.kind for each in self.replies if not each.is_a_comment}
        for entry in self.requests:
            if entry.kind in _NEEDED_REPLIES and _NEEDED_REPLIES[entry.kind] not in kinds:
                entry.is_a_comment, entry.doubt = True, "It needs a row for its reply."

    def _template(self, text: str) -> Template:
        return self.known.template(text, self.framings["server"].header)

    def _request_rows(self) -> Iterator[Entry]:
        spellings: dict[Action, str] = {}
        logins = [each for each in self._requests if each.kind is m.Login]
        for request in (each for each in self._requests if each not in logins[1:]):
            template, action = request.template, request.action
            if request.kind in (None, Mistake):
                yield self._unplaced(template, _REFUSED if request.kind else _CHOICES)
                continue
            spelling = template.value("action")
            if action and spelling:
                if (
                    _can_be_an_argument(action)
                    and spellings.setdefault(action, spelling) == spelling
                ):
                    action = None
                else:
                    del template.holes[template.spans_of("action")[0]]
            options = {"action": replies.source_of(action)} if action else {}
            entry = Entry.of(template, request.kind, request.doubt, **options)
            entry.remark = request.remark
            if (
                request.kind is m.Quit
                and self._dialogue.closed_by.get(request.exchange.connection) != "server"
            ):
                entry.doubt = "The server did not close after it. It may be a Logout."
            if request.action and not options and entry.doubt:  # The other actions are no guess.
                entry.doubt, entry.remark = "", entry.doubt
            yield entry
        words = [python(spellings[each]) if each in spellings else "None" for each in _FOUR]
        words += [f"{e.name.lower()}={python(spellings[e])}" for e in spellings if e not in _FOUR]
        if spellings and words != [python(each.name) for each in _FOUR]:
            self.fields["action"] = f"actions({', '.join(words)})"

    def _unplaced(self, template: Template, choices: str) -> Entry:
        if find_words(vocabulary.LOGIN, template.fixed):  # Any of its values may be a password.
            values = (each[0] for each in template.free(_VALUE)[1:])
            self.known.passwords |= {
                each for each in values if each.islower() or not is_a_keyword(each)
            }
            choices = "It may be a Login. Then give its account with --login=USER:PASSWORD."
        entry = Entry.of(template, None, choices)
        entry.is_a_comment = True
        return entry

    def _reading_rows(self) -> Iterator[Entry]:
        polls = [each.exchange for each in self._requests if each.kind is m.Poll and each.worked]
        polled = [Heard(each.connection, each.time, each.reply or "") for each in polls]
        pushed = {outline(each.text) for each in self._dialogue.readings}
        readings = sorted([*self._dialogue.readings, *polled], key=lambda e: outline(e.text))
        kinds = [list(group) for _, group in groupby(readings, lambda each: outline(each.text))]
        for group in sorted(kinds, key=lambda each: outline(each[0].text) not in pushed):
            first = min(group, key=lambda each: each.time)
            entry = draft_reading(
                self._template(first.text),
                [each.text for each in group],
                lambda left, right: self._shows_the_last_turn(readings, left, right),
            )
            if pushed and outline(first.text) not in pushed and entry.function == "Row":
                entry.options["polled"] = ["True"]
            yield entry

    def _shows_the_last_turn(self, readings: list[Heard], left: str, right: str) -> bool:
        sides = {Action.TURN_LEFT: left, Action.TURN_RIGHT: right}
        turns = [each for each in self._requests if each.action in sides and each.worked]
        for reading in readings:
            before = [each for each in turns if each.exchange.time < reading.time]
            last = max(before, key=lambda each: each.exchange.time, default=None)
            if (
                last
                and last.action
                and not re.search(exactly(sides[last.action]), reading.text.upper())
            ):
                return False
        return True

    def _reply_rows(self, compass: str) -> Iterator[Entry]:
        for said in (greetings := self._dialogue.greetings):
            is_sure = len(greetings) > 1 or find_words(vocabulary.GREETING, said.text)
            doubt = "" if is_sure else "It came first on one connection, and may be no greeting."
            yield Entry.of(
                replies.let_values_vary(self._template(said.text), self.known), m.Welcome, doubt
            )
        lists = [e for e in self._requests if e.kind is m.ListUsers and e.worked]
        longest = max(lists, key=lambda each: len(each.exchange.reply or ""), default=None)
        for request in self._requests:
            is_done = request.worked and (
                request.kind is m.Poll or (request in lists and request is not longest)
            )
            if request.exchange.reply is not None and not is_done:
                for entry in self._rows_for_a_reply(request, request.exchange.reply, compass):
                    if (
                        entry.kind is m.UserList
                        and len({len(e.exchange.reply or "") for e in lists}) < 2
                    ):
                        entry.doubt = (
                            entry.doubt or "It is made from one list. Record two of other sizes."
                        )
                    yield entry
        for said in self._dialogue.unasked:
            template = self._template(said.text)
            for found in (
                each for name in self.known.names for each in template.free(exactly(name))
            ):
                template.let_vary(found.span())
            entry = self._unplaced(replies.let_values_vary(template, self.known), _UNASKED)
            entry.function = "Seen"
            entry.is_a_comment = entry.doubt != _UNASKED or not re.search(WORD, template.fixed)
            yield entry

    def _rows_for_a_reply(self, request: SeenRequest, reply: str, compass: str) -> Iterator[Entry]:
        template = self._template(reply)
        if not request.worked:
            yield from replies.draft_refusal(request, template, self.known)
        elif entry := replies.draft_success(request, template, self.known, compass):
            has_lines = "\n" in reply and not self.framings["server"].framing.holds_lines
            if has_lines and entry.kind is not m.UserList:
                entry.doubt = entry.doubt or replies.SEVERAL_LINES
            yield entry
        elif request.kind is not None:
            yield self._unplaced(template, f"It is the reply to {request.template.row()!r}.")

    def _rules(self) -> dict[str, str]:
        rules = {}
        logins = {e.exchange.connection: e.exchange.time for e in self._requests if _logs_in(e)}
        for connection in list(logins)[:1]:
            steps = [
                each
                for each in self._requests
                if each.kind in _STEPS and each.worked and each.exchange.connection == connection
            ]
            if before := self._steps([each for each in steps if not each.is_logged_in]):
                rules["before_login"] = before
        asked = {each.exchange.connection for each in self._requests if each.kind is m.Subscribe}
        asked |= {each.exchange.connection for each in self._requests if each.kind is m.Observe}
        readings = self._dialogue.readings
        unasked = [each for each in readings if each.connection not in asked]
        kinds = {each.kind for each in self.requests}
        if any(each.time < logins.get(each.connection, float("inf")) for each in unasked):
            rules["watch_on_connect"] = "True"
        elif not unasked and (m.Subscribe in kinds or (m.Poll in kinds and not readings)):
            rules["watch_on_login"] = "False"
        return rules

    def _steps(self, steps: list[SeenRequest]) -> str:
        """Several steps need names, to tell their rows apart."""
        for entry in (each for each in self.requests if steps and each.kind in _STEPS):
            entry.remark = (
                "It is sent so before each login. If that is not needed, delete its rule."
            )
        rows = [each for each in self.requests if each.kind is m.Step]
        for number, row in enumerate(rows if len(rows) > 1 else (), 1):
            row.options["name"] = [f'"step{number}"']
        names = {shape_of(row.text): "".join(row.options.get("name", ())) for row in rows}
        sources = [
            f"Step({names[shape_of(each.template.row())]})"
            if each.kind is m.Step
            else f"Hello({python(each.template.value('name') or '')})"
            for each in steps
        ]
        return f"[{', '.join(dict.fromkeys(sources))}]" if sources else ""

    def _made_up(self) -> Iterator[Entry]:
        """The rows that any table needs for our own server, and that were not seen."""
        rows = [each for each in self.replies if not each.is_a_comment and each.function != "Seen"]
        kinds = {each.kind for each in rows}
        asked = {each.kind for each in self.requests if not each.is_a_comment}
        answered = {each.kind for each in self._requests if each.exchange.reply is not None}
        lacking = set()
        for kind in (each for each in m.SUCCESS if each in asked):
            if kind in _SILENT and kind not in answered and _SILENT[kind] not in kinds:
                kinds.add(_SILENT[kind])
                yield Entry("", _SILENT[kind], "")
            lacking |= {type(m.SUCCESS[kind])} - kinds - {m.Goodbye}
        if replies.unanswered(rows, self.actions):
            lacking.add(m.Accepted)
        if lacking and m.Done not in kinds:
            yield self._invented("OK", m.Done)
        general = (
            e for e in rows if e.kind is m.Refusal and not e.options and "{action}" not in e.text
        )
        if not any(general) and (asked or not rows):
            yield self._invented("ERROR {text}", m.Refusal)

    def _invented(self, text: str, kind: type) -> Entry:
        word = re.findall(WORD, text)[0]
        header = self.framings["server"].header.replace("{type}", word)
        return Entry(
            header.replace("{...}", word + "\r\n", 1).replace("{...}", "") + text, kind, None
        )

    def lacks(self) -> Iterator[str]:
        """What was not seen, and how to show it in the next recording."""
        kinds = {each.kind for each in self._requests if each.worked}
        refused = {each.kind for each in self._requests if each.exchange.reply and not each.worked}
        if not any(each.kind is m.Telemetry for each in self.replies):
            yield "no reading was seen: stay connected for two. Readings by UDP are not recorded"
        elif not re.search(vocabulary.UNITS["speed"], self.replies[0].seen or "", re.IGNORECASE):
            yield "no unit of speed was seen: if it is not km/h, give the field a unit"
        if m.Login not in kinds:
            how = "log in" if self.known.password else "if there is one, give it with --login"
            yield f"no login that worked was seen: {how}"
        elif m.Login not in refused:
            yield "no refused login was seen: log in with a wrong password first"
        if m.Command not in refused:
            yield "no refusal of a command was seen: send a command before logging in"
        worked = {each.action for each in self._requests if each.worked}
        if missing := [each.value for each in _FOUR if each not in worked]:
            actions = " and no ".join(missing)
            yield f"no {actions} that worked was seen: send each action that you have"
        if m.ListUsers not in kinds:
            yield "no user list was seen: ask for it, if there is one"
        if self._is_cut_short:
            yield f"only the first {_MOST_ROWS} spellings of each side have a row"


def _logs_in(request: SeenRequest) -> bool:
    return request.kind is m.Login and request.worked


def _can_be_an_argument(action: Action) -> bool:
    """Whether ``actions`` takes its name. It refuses one that looks like a slip."""
    if iskeyword(action.name.lower()):
        return False
    with suppress(ValueError, TypeError):
        return action in list(Action) or bool(actions_field(**{action.name.lower(): "X"}))
    return False


def _distinct(entries: list[Entry]) -> list[Entry]:
    rows: dict[str, Entry] = {}
    for entry in entries:
        first = rows.setdefault(shape_of(entry.text), entry)
        if (entry.doubt or entry.remark) and not (first.doubt or first.remark):
            first.doubt, first.remark, first.seen = entry.doubt, entry.remark, entry.seen
    return list(rows.values())


def _generality(entry: Entry) -> tuple[int, ...]:
    is_open_ended = entry.text.endswith(("{text}", "{...}"))
    return (
        entry.is_a_comment,
        entry.kind is None,
        entry.kind is not m.Telemetry,
        re.match(r"\{\w", entry.text) is not None,
        is_open_ended,
        entry.kind is m.Refusal,
        not entry.options and entry.kind is m.Refusal,
        0 if entry.kind is m.Telemetry else -len(entry.text.partition("{")[0]),
    )
