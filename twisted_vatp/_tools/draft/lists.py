"""The row of a user list, from where the addresses and the known names stand in it."""

from __future__ import annotations

import re

from ..._protocol import messages as m
from . import vocabulary
from .entry import Entry
from .known import Known, role_of
from .template import (
    ADDRESS,
    NUMBER,
    WORD,
    Span,
    Template,
    exactly,
    find_words,
    is_a_version,
    python,
)

_CLOSERS = {"[": "]", "(": ")", "{": "}", '"': '"', "<": ">"}
_PLACES = {"0": "index", "1": "number"}
_DIGITS_OF_A_STATUS = 3
_ONE_USER = 'It had one user, so "between" is a guess. Record two clients at once.'


def draft_list(template: Template, known: Known) -> Entry | None:
    """One entry is found by its values. The others are whatever has the same fixed text."""
    text = template.text
    if not (values := _claim_one_entry(template, known)):
        for number in template.free(NUMBER)[-1:]:
            template.claim(number.span(), "count")
            return Entry.of(template, m.UserList)
        return None
    has_lines = _has_a_line_for_each(text, values)
    start, end = _whole_line(text, values) if has_lines else _with_brackets(text, values)
    for number in (each for each in template.free(NUMBER) if start <= each.start() < end):
        if has_lines and number[0] in _PLACES:
            template.claim(number.span(), _PLACES[number[0]])
        else:
            template.let_vary(number.span())
    each, between = template.row(start, end), "\n" if has_lines else _between(text, start, end)
    last, count = _end_of_entries(template, (start, end), between)
    for number in template.free(NUMBER):
        if number[0] == str(count) and not start <= number.start() < last:
            template.claim(number.span(), "count")
    for number in template.free(NUMBER):
        is_a_status = not number.start() and len(number[0]) == _DIGITS_OF_A_STATUS
        if not (start <= number.start() < last or is_a_status or is_a_version(template, number)):
            template.let_vary(number.span())
    options, doubt = {"each": [python(each)]}, ""
    if not has_lines and between.strip() and text.startswith(between, last) and between[0] in ",;":
        options, last = {"each": [python(each + between)]}, last + len(between)  # It ends each one.
    elif not has_lines:
        options["between"], doubt = [python(between)], _ONE_USER if count == 1 else ""
    row = template.row(0, start) + "{users}" + template.row(last).rstrip(" ")
    return Entry(row, m.UserList, text, template.fields, options, "Users", doubt)


def _claim_one_entry(template: Template, known: Known) -> Span | None:
    """The first entry ends where a kind of value comes for the second time."""
    spans: list[Span] = []
    for span, name in _values(template, known):
        if template.spans_of(name):
            break
        template.claim(span, name)
        spans.append(span)
    return (spans[0][0], spans[-1][1]) if spans else None


def _values(template: Template, known: Known) -> list[tuple[Span, str]]:
    values: dict[Span, str] = {}
    for address in template.free(ADDRESS):
        values |= {address.span(1): "host"} | ({address.span(2): "port"} if address[2] else {})
    for number in template.free(NUMBER):
        if template.is_labelled(number.span(), vocabulary.PORT):
            values[number.span()] = "port"
    for name in known.names:
        values |= {each.span(): "name" for each in template.free(exactly(name))}
    for word in template.free(WORD):
        _, is_tied = template.label_of(word.span())
        is_named = is_tied and template.is_labelled(word.span(), vocabulary.NAME)
        if is_named or find_words(vocabulary.NO_NAME, word[0]):
            values[word.span()] = "name"
        elif (role := role_of(word[0])) and values.setdefault(word.span(), "role") == "role":
            known.roles.setdefault(role, word[0])
    return sorted(values.items())


def _has_a_line_for_each(text: str, values: Span) -> bool:
    """It has, if other lines have words too, or if this one counts its entries from 0."""
    start, end = _whole_line(text, values)
    has_other_lines = re.search(r"\w", text[:start] + text[end:]) and not _is_a_header(text, start)
    return bool(has_other_lines or re.match(r"\w+ 0 ", text[start:]))


def _is_a_header(text: str, start: int) -> bool:
    """Whether all before this place is a header, and the list is the one line of its body."""
    return text[:start].endswith(("\n\n", "\n\r\n")) and "\n" not in text[start:]


def _whole_line(text: str, span: Span) -> Span:
    return text.rfind("\n", 0, span[0]) + 1, span[1] + len(re.split(r"\r?\n", text[span[1] :])[0])


def _with_brackets(text: str, values: Span) -> Span:
    """An entry takes its own label, quotes and brackets with it, and in JSON its object."""
    start, end = values
    opening = text.rfind("{", 0, start)
    if opening > 0 and text[:opening].rstrip().endswith("["):
        return opening, text.find("}", end) + 1
    if (label := re.search(r"\w+=$", text[:start])) and "=" in text[start:end]:
        start = label.start()
    for opener, closer in _CLOSERS.items():
        is_next = text[end : end + 1] == closer
        if is_next and text[start - 1 : start] == opener:
            return start - 1, end + 1
        if is_next and text.count(opener, start, end) > text.count(closer, start, end):
            end += 1
    return start, end


def _between(text: str, start: int, end: int) -> str:
    """The signs after the entry if another may follow them, or else those before it."""
    if signs := re.match(r"[,;] ?|[:| ]+(?=$|[\w\[({\"])", text[end:]):
        return signs[0]
    signs = re.search(r"[,;] ?$|[|:]$| (?=$)", text[:start])
    if signs and "=" not in text[start:end] and (signs[0] != " " or text[start] in _CLOSERS):
        return signs[0]
    return ","


def _end_of_entries(template: Template, first: Span, between: str) -> tuple[int, int]:
    """Where the last entry ends, and how many there are."""
    end, count = first[1], 1
    entry = template.pattern(*first, hole=r"[\w.@-]*(?: [\w.@-]+)??")
    up_to = r"(?![^\r\n])" if between == "\n" else ""
    following = re.compile(rf"\r?{re.escape(between)}{entry}{up_to}")
    while (found := following.match(template.text, end)) and re.search(r"\w", found[0]):
        end, count = found.end(), count + 1
    return end, count
