"""The fields of a reading: by their labels, by their units, and else by their order."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from ..._protocol import messages as m
from ...tables._ordinary import ORDINARY
from . import vocabulary
from .entry import Entry
from .template import NUMBER, WORD, Span, Template, find_words, fold, meaning, python

_USUAL_SPEC = {"speed": ".1f", "battery": "d", "temperature": ".1f"}
_RANGES = {"speed": (0, 400), "battery": (0, 100), "temperature": (-40, 150), "heading": (0, 360)}
_ANY_UNIT = "|".join(vocabulary.UNITS.values())
_ADDRESS_OR_TOKEN = re.compile(r"\d+(?:\.\d+){3}(?::\d+)?|\b[0-9a-fA-F]{8,}\b")
_VERSION = re.compile(r"[A-Za-z]/$|\b[vV]$")
_FULL_BATTERY = 50


def outline(text: str) -> str:
    """What all readings of one kind share: the first word, and the signs between the values."""
    first = re.match(r"\W*[^\W\d]*", text)
    signs = re.sub(r"[-+.\w ]+", "", text)
    return f"{first and first[0]} {signs}"


def looks_like_a_reading(text: str) -> bool:
    """It has two numbers, and its labels, or the word for a reading, or no word at all."""
    text = _ADDRESS_OR_TOKEN.sub("", text)
    words = {each.upper() for each in re.findall(r"[^\W\d_]{3,}", text)} - vocabulary.DIRECTIONS
    has_labels = {meaning(vocabulary.VALUES, each) for each in words} >= {"speed", "battery"}
    has_the_word = find_words(vocabulary.READING, text[:40]) is not None
    return len(re.findall(NUMBER, text)) > 1 and (has_labels or has_the_word or not words)


def draft_reading(
    template: Template, others: Sequence[str], shows_the_last_turn: Callable[[str, str], bool]
) -> Entry:
    """``others`` are all the readings of this kind."""
    of_the_direction = _claim_direction(template, others, shows_the_last_turn)
    numbers = [each.span() for each in template.free(NUMBER) if _is_a_value(template, each.span())]
    unnamed = [span for span in numbers if not _claim_named(template, span)]
    doubt = _claim_by_order(template, unnamed)
    first_value = min((span[0] for span in numbers), default=0)
    for word in template.free(rf"{WORD}(?:[ -]{WORD})*"):
        is_a_label = re.match(r"""["']? ?(?:\(.*?\))?[:=]| -?\d""", template.text[word.end() :])
        is_a_unit = re.fullmatch(rf"{_ANY_UNIT}|km|[hms]", fold(word[0]).strip().partition(" ")[0])
        is_a_value = template.label_of(word.span())[1] or word.start() > first_value
        if is_a_value and not (is_a_label or is_a_unit or _begins_the_reading(word[0])):
            template.let_vary(word.span())
    # A word that is read as plain text decides no check.
    remark = of_the_direction if template.spans_of("direction") else ""
    entry = Entry.of(template, m.Telemetry, f"{'' if remark else of_the_direction} {doubt}".strip())
    entry.remark = remark
    return entry


def _begins_the_reading(word: str) -> bool:
    return re.fullmatch(vocabulary.READING, fold(word)) is not None


def _is_a_value(template: Template, span: Span) -> bool:
    before, (label, _) = template.text[: span[0]], template.label_of(span)
    is_a_code = template.text[slice(*span)] == "200" and not meaning(vocabulary.VALUES, label)
    is_a_code |= not before and re.match(r"[1-5]\d\d [A-Za-z]+[:= ]", template.text) is not None
    if before[-1:].isalpha():  # As in V12, but not as in car12.
        return meaning(vocabulary.VALUES, re.split(r"[\W\d]", before)[-1]) is not None
    return not (_VERSION.search(before) or is_a_code)


def _claim_number(template: Template, span: Span, name: str) -> None:
    seen = template.text[slice(*span)]
    decimals = len(seen.partition(".")[2])
    spec = f".{decimals}f" if decimals else "d"
    if name not in _RANGES:
        template.claim(span, name, field=f"number({decimals}).or_else({python(seen)})")
    elif name == "speed" and re.match(r" ?m/s", template.text[span[1] :]):
        template.claim(span, name, field=f"number({decimals}, unit=3.6)")
    else:
        template.claim(span, name, "" if spec == _USUAL_SPEC.get(name) else spec)


def _claim_named(template: Template, span: Span) -> bool:
    (label, is_tied), after = template.label_of(span), fold(template.text[span[1] :])
    if template.text[: span[0]][-1:].isalpha():
        label = re.split(r"[\W\d]", template.text[: span[0]])[-1]
    units = (
        name for name, unit in vocabulary.UNITS.items() if re.match(rf" ?(?:{unit})(?!\w)", after)
    )
    is_a_type = template.text.startswith(label) and len(label) == 1 and not is_tied
    name = meaning(vocabulary.VALUES, "" if is_a_type else label) or next(units, None)
    if not name or template.spans_of(name):
        name = _own_name(label) if is_tied else None
    if name:
        _claim_number(template, span, name)
    return bool(name)


def _own_name(label: str) -> str:
    name = re.sub(r"\W", "_", fold(label), flags=re.ASCII)
    return f"own_{name}" if name in ORDINARY or not name[0].isalpha() else name


def _claim_by_order(template: Template, spans: list[Span]) -> str:
    """The usual order is speed, battery, temperature. But a battery is nearly full at first."""
    values = {span: float(template.text[slice(*span)]) for span in spans}
    wanted = [name for name in _RANGES if not template.spans_of(name)]
    if "heading" in wanted and template.spans_of("turn", "direction"):
        wanted.remove("heading")
    full = [span for span in spans if _FULL_BATTERY <= values[span] <= 100]
    if "battery" in wanted and full:
        _claim_number(template, max(full, key=values.__getitem__), "battery")
        wanted.remove("battery")
    for number, span in enumerate(spans, 1):
        if template.is_free(span):
            fitting = (e for e in wanted if _RANGES[e][0] <= values[span] <= _RANGES[e][1])
            is_a_position = re.search(r"\.\d{3}", template.text[slice(*span)])
            name = f"value{number}" if is_a_position else next(fitting, f"value{number}")
            wanted = [each for each in wanted if each != name]
            _claim_number(template, span, name)
    choices = "{speed}, {battery}, {temperature}, {heading:d} or a field of your own"
    return f"Its numbers have no names; each may be {choices}." if spans else ""


def _claim_direction(
    template: Template, others: Sequence[str], shows_the_last_turn: Callable[[str, str], bool]
) -> str:
    for word in template.free(WORD):
        is_labelled = template.is_labelled(word.span(), vocabulary.VALUES["heading"])
        is_a_value = re.search(r"\d", template.text[: word.start()]) and not re.match(
            r"=|: |\":", template.text[word.end() :]
        )
        if (is_labelled and template.label_of(word.span())[1]) or (
            is_a_value and word[0].upper() in vocabulary.DIRECTIONS and word[0] != "s"
        ):
            break
    else:
        return ""
    place = len(re.findall(WORD, template.text[: word.start()]))
    seen = {each.upper() for text in others for each in re.findall(WORD, text)[place : place + 1]}
    case = str.lower if word[0].islower() else str.upper if word[0].isupper() else str.title
    compass = next((e.split() for e in vocabulary.COMPASSES if seen <= {*e.split()}), None)
    turns = next((e.split() for e in vocabulary.TURNS if seen <= {*e.split()}), None)
    doubt = "It may be the last turn, {turn}, or where the vehicle points, {heading}."
    if turns and (not compass or shows_the_last_turn(*turns[:2])):
        template.claim(word.span(), "turn", field=_turn_field([*map(case, turns)], seen))
        return doubt if compass else ""
    if compass:
        points = ", ".join(python(case(each)) for each in compass)
        template.claim(word.span(), "heading", field=f"compass({points})")
        return doubt if turns else ""
    template.claim(word.span(), "direction", field=f"text().or_else({python(word[0])})")
    return 'For a heading, write {heading} with words({0: "ONE WAY", 180: "THE OTHER"}).'


def _turn_field(words: list[str], seen: set[str]) -> str:
    if seen & {"STRAIGHT"} and seen <= {"STRAIGHT", "LEFT", "RIGHT"}:
        return ""  # That is the ordinary way.
    left, right, *nones = words
    straight, *also = sorted(nones, key=lambda each: each.upper() not in seen)
    own = f'"straight": {python(straight)}, "left": {python(left)}, "right": {python(right)}'
    others = ", ".join(f'{python(each)}: "straight"' for each in also[:2])
    return f"words({{{own}}}, also={{{others}}})"
