"""Showing what a server sent, without the passwords and tokens that it may hold.

In a line that cannot be read, nobody knows where a token stands. So whatever looks like one is
masked, beside the secrets that are known.
"""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator
from math import inf

from attrs import evolve

from .._support.text import MASK, escape
from .errors import ProtocolError, Unreadable
from .interfaces import Sender
from .messages import BROADCASTS, Login, Message, Refusal, TokenLogin, secrets_of

_MOST_CHARACTERS_SHOWN = 300
_MOST_BYTES_SEARCHED = 4096  # This is far more, so that a secret is found where the cut splits it.
_SHORTEST_SECRET_INSIDE_A_WORD = 4
_SHORTEST_RANDOM_WORD = 16
_SHORTEST_RANDOM_WORD_OF_LETTERS = 24
_FEWEST_DIFFERENT_CHARACTERS = 5

_WORD = re.compile(r"""[^\s\0|;,:="'(){}\[\]<>]+""")
# After a name and a mere space, only a word with a digit counts, so "token expired" is shown.
_AFTER_ITS_NAME = re.compile(
    r"(?:token|key|secret|pass\w{0,4}|pwd|session|clave|sesi.n)"
    rf"""(?:["']?\s*[:=]\s*(?:"((?:[^"\\]|\\.)+)|'?({_WORD.pattern}))"""
    rf"| +(?=[a-z_-]*\d)({_WORD.pattern}))",
    re.IGNORECASE,
)
_ORDINARY_WORD = re.compile(r"(?:[A-Z]+|[A-Z]?[a-z]+)(?:[-_ ](?:[A-Z]+|[A-Z]?[a-z]+)){0,8}\W?")
_CAMEL_CASE = re.compile(r"(?:[A-Z][a-z]{2,}){2,}")
_ADDRESS = re.compile(r"\b\d{1,3}(?:\.\d{1,3}){3}\b")
_NUMBER = re.compile(r"[-+]?\d{1,13}(?:\.\d+)?\D{0,4}")


def words_in(text: str) -> set[str]:
    """The runs of letters and digits in a text, in lower case."""
    return set(re.findall(r"[^\W_]+", text.lower()))


def secrets_in(
    text: str,
    known: Iterable[str | None] = (),
    *,
    expects_token: bool = False,
    own_words: Collection[str] = (),
) -> list[str]:
    """The secrets in a text, longest first.

    Where a token is expected, any word may be it but the ``own_words`` of the server's table.
    """
    found = {secret for secret in known if secret and _pattern_of(secret).search(text)}
    found |= {"".join(groups) for groups in _AFTER_ITS_NAME.findall(text)} - {"NULL"}
    for word in set(_WORD.findall(text)):
        if words_in(word).difference(own_words) if expects_token else _looks_random(word):
            found.add(word)
    return sorted(found, key=len, reverse=True)


def _looks_random(word: str) -> bool:
    if not (word.isascii() and words_in(word)) or len(set(word)) < _FEWEST_DIFFERENT_CHARACTERS:
        return False
    if _ADDRESS.search(word):
        return False
    if _CAMEL_CASE.fullmatch(word):  # Such as the name of an exception.
        return False
    if _ORDINARY_WORD.fullmatch(word):
        return word.isalpha() and len(word) >= _SHORTEST_RANDOM_WORD_OF_LETTERS
    return len(word) >= _SHORTEST_RANDOM_WORD and not _NUMBER.fullmatch(word)


def _pattern_of(secret: str) -> re.Pattern[str]:
    """The pattern finds a secret in any letter case, as it is, in JSON, and in Windows-1252."""
    spellings = set()
    for each in (secret, secret.lower(), secret.upper()):
        spellings |= {each, json.dumps(each)[1:-1], json.dumps(each, ensure_ascii=False)[1:-1]}
        spellings.add(each.encode("cp1252", "replace").decode(errors="backslashreplace"))
    pattern = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    if len(secret) < _SHORTEST_SECRET_INSIDE_A_WORD:  # The words around it would give it away.
        pattern = rf"(?<!\w)(?:{pattern})(?!\w)"
    return re.compile(pattern, re.IGNORECASE)


def mask(text: str, secrets: Iterable[str], end: int | None = None) -> str:
    """The text up to ``end``, with a mask for each secret that begins in that part."""
    spans = [found.span() for secret in secrets for found in _pattern_of(secret).finditer(text)]
    text, shown, position = text[:end], "", 0
    for start, stop in sorted(spans):
        if start >= len(text):
            break
        if position <= start:
            shown += text[position:start] + MASK
        position = max(position, stop)
    return shown + text[position:]


def show_line(
    data: bytes,
    known: Iterable[str | None] = (),
    *,
    expects_token: bool = False,
    own_words: Collection[str] = (),
) -> str:
    """A server's bytes in quotes: escaped, masked and not too long."""
    text = _start_of(data)
    secrets = secrets_in(text, known, expects_token=expects_token, own_words=own_words)
    shown = escape(mask(text, secrets, _MOST_CHARACTERS_SHOWN))
    if max(len(text), len(shown)) > _MOST_CHARACTERS_SHOWN:
        return f"'{shown[:_MOST_CHARACTERS_SHOWN]}…' ({len(data)} bytes)"
    return f"'{shown}'"


def _start_of(data: bytes) -> str:
    return data[:_MOST_BYTES_SEARCHED].decode(errors="backslashreplace")


def explain_line(
    line: bytes,
    error: ProtocolError,
    known: Iterable[str | None] = (),
    *,
    expects_token: bool = False,
) -> str:
    """A server's line that cannot be read, and why not."""
    line, known, why = line.removesuffix(b"\r"), list(known), str(error)
    own_words: Collection[str] = ()
    if isinstance(error, Unreadable):
        expects_token, own_words = expects_token or "token" in error.fields, error.own_words
    else:  # The error of a codec that is written by hand may quote the line.
        why = mask(why, secrets_in(_start_of(line), known, expects_token=expects_token))
    shown = show_line(line, known, expects_token=expects_token, own_words=own_words)
    return f"{shown}: {escape(why)}"


class Secrets:
    """The passwords and the tokens that are known. It keeps the ``most`` recent."""

    def __init__(self, known: Iterable[str | None] = (), *, most: float = inf) -> None:
        self._known: dict[str, None] = {}
        self._most = most
        self._token_is_due = False
        self.add(known)

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def add(self, secrets: Iterable[str | None]) -> None:
        for secret in filter(None, secrets):
            self._known.pop(secret, None)
            self._known[secret] = None
            if len(self._known) > self._most:
                del self._known[next(iter(self._known))]

    def note(self, message: object) -> None:
        """Add the secrets of a conversation's next message."""
        if not isinstance(message, BROADCASTS):
            self.add(secrets_of(message))
            self._token_is_due = isinstance(message, Login | TokenLogin)

    def mask(self, text: str, end: int | None = None) -> str:
        return mask(text, self._known, end)

    def suspects_in(self, text: str) -> list[str]:
        """Those that stand in the text, and whatever looks like another."""
        return secrets_in(text, self._known)

    def hide(self, message: Message) -> Message:
        """The message with no secret in its free text. A refusal may repeat the request."""
        if isinstance(message, Refusal) and (text := message.text):
            return evolve(message, text=mask(text, self.suspects_in(text)))
        return message

    def explain(self, sender: Sender, error: ProtocolError) -> str:
        """Any word of a client may be a password."""
        is_suspect = sender == "client" or self._token_is_due
        return explain_line(error.line, error, self._known, expects_token=is_suspect)
