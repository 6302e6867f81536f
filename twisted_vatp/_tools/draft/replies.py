"""The rows of the replies. What a reply means follows from its request, and from its words."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from ..._protocol import messages as m
from ..._protocol.messages import Action, Reason
from . import vocabulary
from .entry import Entry
from .known import Known
from .lists import draft_list
from .requests import Mistake, SeenRequest
from .template import (
    ADDRESS,
    NUMBER,
    SECRET,
    WORD,
    Template,
    exactly,
    find_words,
    is_a_version,
    meaning,
    python,
    shape_of,
)
from .verdicts import is_a_refusal, says_yes

SEVERAL_LINES = "It was seen once. Its later lines may have come unasked."

_REPLIES = {kind: type(reply) for kind, reply in m.SUCCESS.items()} | {m.AskRole: m.HasRole}
_SPEEDS = (Action.SPEED_UP, Action.SLOW_DOWN, Action.STOP)
_JSON_TEXT = r'(?<=:)\s*"([^"]+)"'


def source_of(action: Action) -> str:
    return (
        f"Action.{action.name}"
        if action in list(Action)
        else f"Action.named({python(action.value)})"
    )


def let_values_vary(template: Template, known: Known) -> Template:
    """A number or an address may be another the next time. A status or a version will not."""
    known.hide_passwords(template)
    for found in template.free(ADDRESS):
        template.let_vary(found.span())
    numbers = template.free(NUMBER)
    for found in numbers:
        is_a_status = (
            not found.start()
            or re.fullmatch(r"[2-5][0-2]\d", found[0])
            or template.is_labelled(found.span(), vocabulary.STATUS)
            # With no word for yes, this may be all that tells a success from a refusal.
            or (len(numbers) == 1 and found[0] in "01" and not says_yes(template.fixed))
        )
        if not (is_a_status or is_a_version(template, found)):
            template.let_vary(found.span())
    return template


def draft_success(
    request: SeenRequest, template: Template, known: Known, heading: str
) -> Entry | None:
    """``heading`` is the source of the readings' compass, if they have one."""
    if request.kind is m.ListUsers:
        return draft_list(template, known)
    if request.kind not in _REPLIES:
        return None
    options = {}
    if request.kind in (m.Login, m.TokenLogin) and not template.spans_of("token"):
        for found in template.free(SECRET)[:1]:
            template.claim(found.span(), "token")
    if name := request.template.value("name"):
        for found in template.free(exactly(name)):
            template.claim(found.span(), "name")
    if request.kind in (m.Login, m.TokenLogin, m.Observe, m.Step, m.AskRole):
        for name in known.names if request.kind is not m.Step else ():
            for found in template.free(exactly(name)):
                template.claim(found.span(), "user")
        known.claim_role(template)
    if request.action:
        _claim_state(request, template, heading)
        options = {} if template.spans_of("action") else {"action": source_of(request.action)}
    is_sure = says_yes(template.text) or request.kind in (m.Login, m.Ping, m.Quit)
    doubt = "" if is_sure else "It is taken for a success, since it has no word of a refusal."
    return Entry.of(let_values_vary(template, known), _REPLIES[request.kind], doubt, **options)


def _claim_state(request: SeenRequest, template: Template, heading: str) -> None:
    """The reply to a command may repeat its action, and tell the new speed and heading."""
    _claim_action(request, template)
    for number in template.free(NUMBER):
        unit = re.match(
            rf" ?(?:{vocabulary.UNITS['speed']})", template.text[number.end() :].lower()
        )
        says_speed = find_words(r"speed|velocidad", template.fixed[: number.start()])
        is_last = (
            request.action in _SPEEDS and says_speed and not template.label_of(number.span())[1]
        )
        if unit or is_last or template.is_labelled(number.span(), vocabulary.VALUES["speed"]):
            decimals = len(number[0].partition(".")[2])
            template.claim(number.span(), "speed", {0: "d", 1: ""}.get(decimals, f".{decimals}f"))
            break
    for word in template.free(WORD):
        is_its_own_side = meaning(vocabulary.ACTIONS, word[0]) is request.action
        is_tied = template.label_of(word.span())[1]
        if word[0].upper() in vocabulary.DIRECTIONS and (
            is_tied or (len(word[0]) > 2 and not is_its_own_side)
        ):
            if python(word[0]) in heading:
                template.claim(word.span(), "heading")
            else:
                template.let_vary(word.span())


def _claim_action(request: SeenRequest, template: Template) -> None:
    if spelling := request.template.value("action"):
        for found in template.free(exactly(spelling))[:1]:
            template.claim(found.span(), "action")


def draft_refusal(request: SeenRequest, template: Template, known: Known) -> Iterator[Entry]:
    """A row for its reason, if that is known, and one for all refusals that begin so."""
    _claim_action(request, template)
    let_values_vary(template, known)
    if reason := _reason(request, template.fixed):
        is_sure = is_a_refusal(template.text)
        doubt = (
            "" if is_sure else "It is taken for a refusal, since its request had no right to work."
        )
        yield Entry.of(template, m.Refusal, doubt, reason=f"Reason.{reason.name}")
    if general := _with_any_text(template):
        yield Entry(general, m.Refusal, template.text, template.fields)
    elif not reason:
        entry = Entry.of(template, m.Refusal, reason="Reason.OTHER")
        entry.remark = "Give it its reason, such as reason=Reason.TOP_SPEED."
        yield entry


def _reason(request: SeenRequest, words: str) -> Reason | None:
    by_words = meaning(vocabulary.REASONS, words)
    if request.kind in (m.Login, m.TokenLogin):
        return Reason.BAD_PASSWORD if request.kind is m.Login else Reason.BAD_TOKEN
    if request.kind in (m.Command, m.ListUsers) and not request.is_logged_in:
        return by_words or Reason.NOT_ADMIN
    return by_words or (Reason.UNKNOWN_ACTION if request.kind is Mistake else None)


def _with_any_text(template: Template) -> str | None:
    word = find_words(vocabulary.ERROR, template.fixed) or re.match(r"[A-Z]+\b", template.fixed)
    if not word:
        return None
    if template.text.endswith("}"):
        texts = [
            e
            for e in template.free(_JSON_TEXT)
            if not e.start() <= word.start() < e.end() or " " in e[1]
        ]
        return (
            template.row(0, texts[-1].start(1)) + "{text}" + template.row(texts[-1].end(1))
            if texts
            else None
        )
    header_ends = max([word.end(), *(end for _, end in template.spans_of("length"))])
    signs = re.match(r"[^\w{]+", template.text[header_ends:])
    if not signs or header_ends + signs.end() == len(template.text):
        return None
    if word[0].isdigit() and word.start() == 0:  # Any code of its class is a refusal.
        return f"{word[0][0]}{{...:{word[0][1:]}}}{signs[0]}{{text}}"
    return template.row(0, header_ends + signs.end()) + "{text}"


def merged(entries: Sequence[Entry], actions: Sequence[Action]) -> list[Entry]:
    """One row for each spelling. One that answers several kinds of request is a bare OK."""
    rows: dict[str, Entry] = {}
    for entry in entries:
        first = rows.setdefault(shape_of(entry.text), entry)
        if first is not entry and first.doubt == SEVERAL_LINES:
            first.doubt = ""  # It has come again.
        if first.kind is not entry.kind and m.Refusal not in (first.kind, entry.kind):
            first.kind, first.options = m.Done, {}
        elif first.options.keys() != entry.options.keys():
            first.options = {} if first.kind is not m.Refusal else first.options
        elif first.function == "Row":
            for name, values in entry.options.items():
                first.options[name] = [*dict.fromkeys(first.options[name] + values)]
    accepted = [each for each in rows.values() if each.kind is m.Accepted]
    if len(accepted) == 1 and len(accepted[0].options.get("action", ())) > 1:
        accepted[0].options = {}
    return [*rows.values(), *_any_other_success(accepted, actions)]


def unanswered(rows: Sequence[Entry], actions: Sequence[Action]) -> bool:
    """Whether an action has no row for its success, because each row is for other actions."""
    own = [each.options.get("action") for each in rows if each.kind is m.Accepted]
    answered = {source for each in own for source in each or ()}
    return all(own) and not answered >= {*map(source_of, actions)}


def _any_other_success(accepted: Sequence[Entry], actions: Sequence[Action]) -> Iterator[Entry]:
    """An action that was only refused is taken to get a yes that begins as the others do."""
    if accepted and unanswered(accepted, actions) and says_yes(text := accepted[0].text):
        yes = find_words(vocabulary.SUCCESS, text)
        if yes and all(each.text.startswith(text[: yes.end()]) for each in accepted):
            yield Entry(text[: yes.end()] + "{...}", m.Accepted, None)
