"""What each request is: by its words, and else by where it stands in the conversation."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from attrs import define

from ..._protocol import messages as m
from ..._protocol.messages import Action, Role
from . import vocabulary
from .dialogue import Asked
from .known import Known, role_of
from .logins import find_logins
from .readings import looks_like_a_reading
from .template import (
    ADDRESS,
    NUMBER,
    TOKEN,
    WORD,
    Span,
    Template,
    find_words,
    fold,
    meaning,
    shape_of,
)
from .verdicts import is_a_refusal, says_yes

_BEFORE_ACTIONS = (m.Unsubscribe, m.Subscribe, m.ListUsers)
_ACTION = re.compile(r"[\w +-]+(?:[:=][\d.]*)?")
_FEWEST_IN_A_SEQUENCE = 3


class Mistake:
    """The kind of a command that the server did not know either."""


@define(eq=False)
class SeenRequest:
    exchange: Asked
    template: Template
    is_logged_in: bool
    """Whether its connection had logged in with the user's password, or there is no login."""
    kind: type | None = None
    action: Action | None = None
    doubt: str = ""
    remark: str = ""
    is_out_of_turn: bool = False
    """Whether it had no right to work, and its reply is unlike any to a request that had."""

    @property
    def worked(self) -> bool:
        reply = self.exchange.reply
        is_a_reading = self.kind is m.Poll and looks_like_a_reading(reply or "")
        if reply is None or self.is_out_of_turn:
            return False
        return is_a_reading or not is_a_refusal(reply)


def classify(exchanges: Sequence[Asked], known: Known, header: str) -> list[SeenRequest]:
    """The first of each kind is the best to make a row from."""
    logins = find_logins(exchanges, known, header)
    logged_in: dict[int, float] = {}
    for exchange, login in logins.items():
        is_refused = exchange.reply is not None and is_a_refusal(exchange.reply)
        if login.value("password") == next(iter(logins.values())).value("password"):
            logged_in |= {} if is_refused else {exchange.connection: exchange.time}
    requests = [SeenRequest(each, login, False, m.Login) for each, login in logins.items()]
    for exchange in (each for each in exchanges if each not in logins):
        is_in = not logins or logged_in.get(exchange.connection, exchange.time) < exchange.time
        requests.append(SeenRequest(exchange, known.template(exchange.text, header), is_in))
    _free_sequence_numbers(requests)
    others = requests[len(logins) :]
    others.sort(key=lambda each: (not each.is_logged_in, each.exchange.connection not in logged_in))
    for request in others:
        if request.is_logged_in:
            known.claim_user(request.template)
    firsts: dict[str, SeenRequest] = {}
    for request in others:
        if not _is_like_another(request, firsts.values(), known):
            _classify_by_words(request, known)
        firsts.setdefault(shape_of(request.template.row()), request)
    _share_a_command_row([each for each in others if each.kind in (m.Command, None)])
    for request in sorted(others, key=lambda each: not each.worked):
        known.hide_passwords(request.template)
        if request.kind is None and not _is_like_another(request, firsts.values(), known):
            _classify_by_place(request, logged_in, known)
    _take_likely_actions(others)
    for request in requests[: len(logins)]:
        known.hide_passwords(request.template)
    _find_refusals_by_place(requests)
    return [*requests[: len(logins)], *others]


def _find_refusals_by_place(requests: Sequence[SeenRequest]) -> None:
    """A refusal in prose may have none of the words that we know."""

    def words(request: SeenRequest) -> tuple[str, ...]:
        return tuple(re.findall(WORD, request.exchange.reply or ""))

    logins = [each for each in requests if each.kind is m.Login]
    rightful = {words(each) for each in requests if each.is_logged_in or each in logins[:1]}
    for request in requests:
        is_a_guess = request.kind is m.Login and _differs_in_the_password(request, logins[0])
        is_too_early = request.kind in (m.Command, m.ListUsers) and not request.is_logged_in
        if (is_a_guess or is_too_early) and not says_yes(request.exchange.reply or ""):
            request.is_out_of_turn = words(request) not in rightful


def _differs_in_the_password(login: SeenRequest, right: SeenRequest) -> bool:
    (user, password), (right_user, right_password) = (
        (each.template.value("user"), each.template.value("password")) for each in (login, right)
    )
    return user == right_user and password != right_password


def _free_sequence_numbers(requests: Sequence[SeenRequest]) -> None:
    numbered = [(each, found[0]) for each in requests if (found := each.template.free(NUMBER))]
    numbered.sort(key=lambda each: each[0].exchange.time)
    rises = sum(float(b[0]) == float(a[0]) + 1 for (_, a), (_, b) in pairwise(numbered))
    if rises >= max(_FEWEST_IN_A_SEQUENCE, len(requests) / 2):
        for request, number in numbered:
            request.template.let_vary(number.span())
        numbered[0][0].remark = "Each request has a sequence number. A table always sends the same."


def _is_like_another(request: SeenRequest, others: Iterable[SeenRequest], known: Known) -> bool:
    """Before its login, a client has no token and no name to put in their places."""
    for other in others:
        may_be_like = not request.is_logged_in or other.exchange.text == request.exchange.text
        template = (
            other.template.match(request.exchange.text) if other.kind and may_be_like else None
        )
        if template and template.value("action") == other.template.value("action"):
            request.template, request.kind, request.action = template, other.kind, other.action
            request.doubt = other.doubt
            if (token := template.value("token")) is not None and token != TOKEN:
                if re.fullmatch(vocabulary.NO_VALUE, fold(token)):
                    known.no_token = token
                else:
                    known.passwords.add(token)
            return True
    return False


def _classify_by_words(request: SeenRequest, known: Known) -> None:
    template = request.template
    words = template.fixed
    # The other lines are headers, such as "Name: ana", unless the first line is no help.
    kind = meaning(vocabulary.REQUESTS, words.partition("\n")[0])
    action = None if kind in _BEFORE_ACTIONS else meaning(vocabulary.ACTIONS, words)
    roles = set(map(role_of, re.findall(WORD, words)))
    if action:
        request.kind, request.action = m.Command, action
    elif find_words(vocabulary.LOGIN, words.partition("\n")[0]) and not kind:
        if template.spans_of("token"):
            request.kind = m.TokenLogin
        elif Role.OBSERVER in roles and request.worked:
            request.kind = m.Observe
            _claim_name(template, known)
    elif kind is m.Hello:
        request.kind = kind if _claim_name(template, known) else None
    elif (
        kind is m.Poll and request.worked and not looks_like_a_reading(request.exchange.reply or "")
    ):
        request.kind, request.doubt = m.Subscribe, "Its reply is no reading. It may also be a Step."
    else:
        request.kind = kind


def _claim_name(template: Template, known: Known) -> bool:
    """The last word is a name, if it is neither the first nor one of the protocol's own."""
    if spans := template.spans_of("user"):
        del template.holes[spans[0]]
    for word in template.free(WORD)[1:][-1:]:
        is_a_key = re.match(r"""["']?[:=]""", template.text[word.end() :])
        if not (is_a_key or word[0].isupper()):
            template.claim(word.span(), "name")
            known.names.add(word[0])
            return True
    return False


def _span_of_action(request: SeenRequest) -> Span:
    """The action's words, with whatever is joined to them, as in SPEED_UP:5."""
    assert request.action
    text = request.template.fixed
    found = find_words(vocabulary.ACTIONS[request.action], text)
    assert found
    tail = re.match(r"\w*(?:[:= ]\d[\d.]*)?", text[found.end() :])
    return found.start(), found.end() + (tail.end() if tail else 0)


def _share_a_command_row(requests: Sequence[SeenRequest]) -> None:
    """Most commands differ only in their action. Then any request that fits that row is one."""
    rows: list[Template] = []
    for request in (each for each in requests if each.action and each.is_logged_in):
        row = Template(request.template.text)
        row.holes, row.fields = dict(request.template.holes), request.template.fields
        row.claim(_span_of_action(request), "action")
        rows.append(row)
    counts = Counter(shape_of(each.row()) for each in rows)
    if max(counts.values(), default=0) < 2:
        return
    shared = max(rows, key=lambda each: counts[shape_of(each.row())])
    has_a_keyword = bool(shared.fixed.strip())
    matches = (shared.match(each.exchange.text) for each in requests if each.worked)
    worked = {each.value("action") for each in matches if each}
    for request in requests:
        template = shared.match(request.exchange.text)
        spelling = template and template.value("action")
        if not (template and spelling and _ACTION.fullmatch(spelling)):
            continue
        if request.action:
            request.template = template
        elif has_a_keyword and (spelling in worked or not request.is_logged_in):
            request.doubt = "" if spelling in worked else "It never worked."
            request.template, request.kind, request.action = template, m.Command, _own(spelling)
        elif has_a_keyword:
            request.kind = Mistake


def _take_likely_actions(requests: Sequence[SeenRequest]) -> None:
    """Which action a word such as "forward" or "w" is, only a person can say for sure."""
    taken = {each.action for each in requests}
    free = {key: words for key, words in vocabulary.LIKELY_ACTIONS.items() if key not in taken}
    for request in (each for each in requests if each.action and each.action not in list(Action)):
        word = str(request.action and request.action.value).rpartition("-")[2]
        if action := meaning(free, word):
            request.action = action
            request.doubt = f"It is taken for {action.value}, and may be an action of its own."


def _own(words: str) -> Action:
    name = "-".join(re.findall(r"[a-z][a-z0-9]*", fold(words)))[-32:].lstrip("-0123456789")
    return Action.named(name or "other")


def _classify_by_place(request: SeenRequest, logged_in: dict[int, float], known: Known) -> None:
    template, reply = request.template, request.exchange.reply or ""
    choices = "It may be a Command, a Step before the login, Subscribe, Poll or Ping."
    may_hold_a_password = find_words(vocabulary.LOGIN, template.fixed) and not logged_in
    if may_hold_a_password or not request.worked:
        return
    if request.is_logged_in and re.search(ADDRESS, reply):
        request.kind, request.doubt = m.ListUsers, "Its reply has an address, as a user list has."
    elif looks_like_a_reading(reply):
        request.kind, request.doubt = m.Poll, "Its reply looks like a reading."
    elif request.is_logged_in:
        words = " ".join(re.findall(WORD, template.fixed.partition("\n")[0])[-2:])
        request.kind, request.action, request.doubt = m.Command, _own(words), choices
    elif request.exchange.connection in logged_in:
        request.kind, request.doubt = m.Step, "It came before the login, and may be a step of it."
        known.claim_role(template)
    elif Role.OBSERVER in map(role_of, re.findall(WORD, template.fixed)):
        request.kind, request.doubt = m.Observe, "It has a word for an observer, and no password."
        _claim_name(template, known)
