"""The row of a user list, from where the addresses and the known names stand in it."""

from __future__ import annotations

import re

from .._wire import messages as m
from . import vocabulary
from .entry import Entry
from .known import Known, role_of
from .template import ADDRESS, NUMBER, WORD, Span, Template, exactly, python

_CLOSERS = {"[": "]", "(": ")", "{": "}", '"': '"', "<": ">"}


def draft_list(template: Template, known: Known) -> Entry | None:
    parts = _parts_of_entries(template, known)
    if not parts:
        for number in template.free(NUMBER)[-1:]:
            template.claim(number.span(), "count")
            return Entry.of(template, m.UserList)
        return None
    names = [name for _, name in parts]
    count = max(map(names.count, names))
    first = next((at for at, name in enumerate(names) if name in names[:at]), len(names))
    for span, name in parts[:first]:
        template.claim(span, name)
    text, (start, end), last = template.text, (parts[0][0][0], parts[first - 1][0][1]), parts[-1][0]
    has_lines = "\n" in text[end : last[0]] or (count == 1 and "\n" in text[:start].lstrip())
    has_an_index = re.search(r"^\w+ 0 ", text[:start])
    if has_an_index or (
        has_lines and re.search(r"\w", text[:start].rpartition("\n")[0] + text[end:])
    ):
        start, end = text.rfind("\n", 0, start) + 1, _end_of_line(text, end)
        stop, between, doubt = _end_of_line(text, last[1]), "", ""
    else:
        start, end = _with_brackets(text, start, end)
        stop = last[1] + end - parts[first - 1][0][1]
        between, doubt = _between(text, start, end, count)
        if between.strip() and text.startswith(between, stop) and between[0] in ",;":
            end, stop, between = end + len(between), stop + len(between), ""  # It ends each entry.
        elif not text[stop:].strip():
            stop = len(text)
    for number in template.free(NUMBER):
        if start <= number.start() < end:
            place = {"0": "index", "1": "number"}.get(number[0])
            template.claim(number.span(), place) if place else template.let_vary(number.span())
        elif number[0] == str(count) and not end <= number.start() < stop:
            template.claim(number.span(), "count")
    options = {"each": [python(template.row(start, end))]}
    options |= {"between": [python(between)]} if between else {}
    row = template.row(0, start) + "{users}" + template.row(stop)
    return Entry(row, m.UserList, text, template.fields, options, "Users", doubt)


def _parts_of_entries(template: Template, known: Known) -> list[tuple[Span, str]]:
    parts: dict[Span, str] = {}
    for address in template.free(ADDRESS):
        parts |= {address.span(1): "host"} | ({address.span(2): "port"} if address[2] else {})
    for number in template.free(NUMBER):
        if template.is_labelled(number.span(), vocabulary.PORT):
            parts[number.span()] = "port"
    for name in known.names:
        parts |= {each.span(): "name" for each in template.free(exactly(name))}
    for word in template.free(WORD):
        _, is_tied = template.label_of(word.span())
        if is_tied and template.is_labelled(word.span(), vocabulary.NAME):
            parts[word.span()] = "name"
        elif (role := role_of(word[0])) and parts.setdefault(word.span(), "role") == "role":
            known.roles.setdefault(role, word[0])
    return sorted(parts.items())


def _end_of_line(text: str, at: int) -> int:
    return at + len(re.split(r"\r?\n", text[at:])[0])


def _with_brackets(text: str, start: int, end: int) -> Span:
    """An entry takes its own label, quotes and brackets with it, and in JSON its object."""
    opening = text.rfind("{", 0, start)
    if opening > 0 and text[:opening].rstrip().endswith("["):
        return opening, text.find("}", end) + 1
    if (label := re.search(r"\w+=$", text[:start])) and "=" in text[start:end]:
        start = label.start()
    for opener, closer in _CLOSERS.items():
        is_open = text.count(opener, start, end) > text.count(closer, start, end)
        if text[start - 1 : start] == opener and text[end : end + 1] == closer:
            return start - 1, end + 1
        end += is_open and text[end : end + 1] == closer
    return start, end


def _between(text: str, start: int, end: int, count: int) -> tuple[str, str]:
    """What stands between two entries, and any doubt about it."""
    signs = re.match(r"[,;] ?|[:| ]*", text[end:])
    if signs and signs[0] and (count > 1 or signs[0][0] in ",;" or not text[end:].strip()):
        return signs[0], ""
    before = text[start - 1 : start]
    is_a_separator = before in (",", ";", "|", ":") or (before == " " and text[start] in _CLOSERS)
    guess = before if is_a_separator and "=" not in text[start:end] else ","
    return guess, 'It had one user, so "between" is a guess. Record two clients at once.'
