"""Other spellings of a line that may mean the same. The caller checks that they do."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any

from ._choices import Choices

_PAIR = r"[\w-]+[=:][^\s,;]*"


class _Digits(str):
    """A JSON number, as it was written."""


def other_json(text: str, choices: Choices) -> str:
    """JSON itself leaves the spacing, the order of keys and the escapes free."""
    space, reverse, escape = " " * choices.chance(0.4), choices.chance(0.4), choices.chance(0.4)

    def write(value: Any) -> str:
        if isinstance(value, dict):
            members = [f"{write(key)}:{space}{write(each)}" for key, each in value.items()]
            return "{" + f",{space}".join(members[::-1] if reverse else members) + "}"
        if isinstance(value, list):
            return "[" + f",{space}".join(map(write, value)) + "]"
        return value if isinstance(value, _Digits) else json.dumps(value, ensure_ascii=escape)

    if (space or reverse or escape) and (start := text.find("{")) >= 0:
        with suppress(ValueError):
            value = json.loads(text[start:], parse_int=_Digits, parse_float=_Digits)
            return text[:start] + write(value)
    return text


def sloppy(text: str, choices: Choices) -> str:
    """What only a lenient reader takes: other case, more spaces, other keys in another order."""
    return choices.pick(
        [
            text,
            re.sub(r"^\w+", lambda word: word[0].swapcase(), text),
            text.replace(" ", "  ", 1),
            f" {text} ",
            re.sub(rf"({_PAIR})([ ,;])({_PAIR})", r"\3\2\1", text, count=1),
            re.sub(rf"({_PAIR})([ ,;])(?=[\w-]+([=:]))", r"\1\2other\g<3>1\2", text, count=1),
            text.replace('{"', '{"other":1,"', 1),
        ]
    )
