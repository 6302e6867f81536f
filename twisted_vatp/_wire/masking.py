"""Showing what a server sent, without the passwords and tokens that it may hold.

In a line that cannot be read, nobody knows where a token stands. So whatever looks like one is
masked, beside the secrets that are known.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from .._support.text import MASK, escape
from .errors import ProtocolError, Unreadable

_LONGEST_SHOWN = 300
_WORD = re.compile(r"""[^\s\0|;,:="'(){}\[\]<>]+""")
_NAMED = re.compile(
    rf"""(?:token|key|secret|pass\w{{0,4}}|session|clave|sesi.n)"?\s?[:=]\s?"?({_WORD.pattern})""",
    re.IGNORECASE,
)
_ORDINARY_WORD = re.compile(r"(?:[A-Z]+|[A-Z]?[a-z]+)(?:[-_ ](?:[A-Z]+|[A-Z]?[a-z]+)){0,8}\W?")
_NUMBER = re.compile(r"[-+]?\d{1,13}(?:\.\d+)?\D{0,4}")


def secrets_in(text: str, known: Iterable[str | None] = (), *, likely: bool = False) -> list[str]:
    """The secrets in a text, longest first. ``likely`` says that a token is to be expected."""
    found = {secret for secret in known if secret and secret in text}
    found.update(word for word in _NAMED.findall(text) if len(word) >= 4 and word != "NULL")
    found.update(word for word in _WORD.findall(text) if _looks_random(word, likely))
    return sorted(found, key=len, reverse=True)


def _looks_random(word: str, likely: bool) -> bool:
    if not word.isascii() or not any(map(str.isalnum, word)):
        return False
    if _ORDINARY_WORD.fullmatch(word):
        return word.isalpha() and len(word) >= (14 if likely else 24) and len(set(word)) > 4
    if likely:
        return len(word) >= 4 and not re.fullmatch(r"\w+/\d\.\d", word)
    return len(word) >= 16 and not _NUMBER.fullmatch(word) and len(set(word)) > 4


def mask(text: str, secrets: Iterable[str]) -> str:
    for secret in secrets:
        # A short one is masked only as a word, or it would show through the words around it.
        pattern = re.escape(secret) if len(secret) >= 4 else rf"(?<!\w){re.escape(secret)}(?!\w)"
        text = re.sub(pattern, MASK, text)
    return text


def show_line(data: bytes, known: Iterable[str | None] = (), *, likely: bool = False) -> str:
    """A server's bytes in quotes: escaped, masked and not too long."""
    text = data[: 4 * _LONGEST_SHOWN].decode(errors="backslashreplace")
    text = escape(mask(text, secrets_in(text, known, likely=likely)))
    if len(text) > _LONGEST_SHOWN or len(data) > 4 * _LONGEST_SHOWN:
        return f"'{text[:_LONGEST_SHOWN]}…' ({len(data)} bytes)"
    return f"'{text}'"


def explain_line(
    line: bytes, error: ProtocolError, known: Iterable[str | None] = (), *, likely: bool = False
) -> str:
    """A server's line that cannot be read, and why not."""
    known = list(known)
    likely |= isinstance(error, Unreadable) and "token" in error.fields
    secrets = secrets_in(line[:10_000].decode(errors="replace"), known, likely=likely)
    # An error quotes the start of a bad value.
    explanation = mask(str(error), [*secrets, *(secret[:20] for secret in secrets)])
    shown = show_line(line.removesuffix(b"\r"), known, likely=likely)
    return f"{shown}: {escape(explanation)}"
