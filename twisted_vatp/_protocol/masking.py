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

_LETTERS_AND_DIGITS = re.compile(r"[^\W_]+")
_WORD = re.compile(r"""[^\s\0|;,:="'(){}\[\]<>]+""")
# After a name and a mere space, only a word with a digit counts, so "token expired" is shown.
_AFTER_ITS_NAME = re.compile(
    r"(?:token|key|secret|pass\w{0,4}|pwd|session|clave|sesi.n)"
    rf"""(?:["']?\s*[:=]\s*(?:"((?:[^"\\]|\\.)+)|'?({_WORD.pattern}))"""
    rf"| +(?=[a-z_-]*\d)({_WORD.pattern}))",
    re.IGNORECASE,
)
_ORDINARY_WORD = re.compile(r"(?:[A-Z]+|[A-Z]?[a-z]+)(?:[-_ ](?:[A-Z]+|[A-Z]?[a-z]+)\d?){0,8}\W?")
_CAMEL_CASE = re.compile(r"(?:[A-Z][a-z]{2,}){2,}")
_ADDRESS = re.compile(r"\b\d{1,3}(?:\.\d{1,3}){3}\b")
_NUMBER = re.compile(r"[-+]?\d{1,13}(?:\.\d+)?\D{0,4}")


Span = tuple[int, int]


def words_in(text: str) -> set[str]:
    """The runs of letters and digits in a text, in lower case."""
    return set(_LETTERS_AND_DIGITS.findall(text.lower()))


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
    found = {text[start:stop] for start, stop in Secrets(known).find(text)}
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


def _is_a_word(text: str, start: int, stop: int) -> bool:
    return not re.search(r"\w", text[max(0, start - 1) : start] + text[stop : stop + 1])


def _lower(text: str) -> str:
    """Each character keeps its place."""
    return text.lower() if text.isascii() else "".join(each.lower()[0] for each in text)


def _spellings_of(secret: str) -> Iterator[str]:
    """As it is, in JSON, and in Windows-1252. An escape differs with the letter's case."""
    for each in (secret, secret.lower(), secret.upper()):
        yield each
        yield json.dumps(each)[1:-1]
        yield json.dumps(each, ensure_ascii=False)[1:-1]
        yield each.encode("cp1252", "replace").decode(errors="backslashreplace")


def mask(text: str, secrets: Iterable[str], end: int | None = None) -> str:
    """The text up to ``end``, with a mask for each secret that begins in that part."""
    return Secrets(secrets).mask(text, end)


def cover(text: str, spans: Iterable[Span], end: int | None = None, by: str = MASK) -> str:
    """The text up to ``end``, with one mask for each run of spans that overlap."""
    text, shown, position = text[:end], [], 0
    for start, stop in sorted(spans):
        if position <= start < len(text):
            shown += [text[position:start], by]
        position = max(position, stop if start < len(text) else 0)
    return "".join(shown) + text[position:]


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
    """The passwords and the tokens that are known. It keeps the ``most`` recent.

    The protocol's own ``keywords`` stay, since a mask in one would give a secret away.
    """

    def __init__(
        self, known: Iterable[str | None] = (), *, most: float = inf, keywords: Collection[str] = ()
    ) -> None:
        self._known: dict[str, None] = {}
        self._most = most
        self._keywords = keywords
        self._token_is_due = False
        # A search goes by length, so that its time does not grow with the number of secrets.
        self._by_length: dict[int, set[str]] = {}
        self._not_by_length: list[str] = []
        self._forgotten = 0
        self.add(known)

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __contains__(self, word: object) -> bool:
        return word in self._known

    def add(self, secrets: Iterable[str | None]) -> None:
        for secret in filter(None, secrets):
            if secret in self._known:
                del self._known[secret]
            else:
                self._not_by_length.append(secret)
            self._known[secret] = None
            if len(self._known) > self._most:
                del self._known[next(iter(self._known))]
                self._forgotten += 1
        if self._forgotten > self._most:  # Until then, a search finds the forgotten ones too.
            self._by_length, self._not_by_length, self._forgotten = {}, [*self._known], 0

    def find(self, text: str) -> list[Span]:
        """Where they stand, in any letter case. A very short one counts only as a whole word."""
        while self._not_by_length:
            for spelling in _spellings_of(self._not_by_length.pop()):
                self._by_length.setdefault(len(spelling), set()).add(_lower(spelling))
        lower = _lower(text)
        spans = [
            (at, at + length)
            for length, spellings in self._by_length.items()
            for at in range(len(text) - length + 1)
            if lower[at : at + length] in spellings
            and (length >= _SHORTEST_SECRET_INSIDE_A_WORD or _is_a_word(text, at, at + length))
        ]
        words = _LETTERS_AND_DIGITS.finditer(text if spans and self._keywords else "")
        spared = {at for word in words if word[0] in self._keywords for at in range(*word.span())}
        letters = ({at for at in range(*span) if text[at].isalnum()} for span in spans)
        return [span for span, own in zip(spans, letters, strict=True) if not own or own - spared]

    def note(self, message: object) -> None:
        """Add the secrets of a conversation's next message."""
        if not isinstance(message, BROADCASTS):
            self.add(secrets_of(message))
            self._token_is_due = isinstance(message, Login | TokenLogin)

    def mask(
        self,
        text: str,
        end: int | None = None,
        *,
        suspects: bool = False,
        surely: Iterable[str] = (),
    ) -> str:
        return cover(text, self.places(text, suspects=suspects, surely=surely), end)

    def places(self, text: str, *, suspects: bool, surely: Iterable[str] = ()) -> list[Span]:
        """``suspects`` adds whatever looks like a secret. ``surely`` are masked as keywords too."""
        spans = self.find(text)
        if suspects:
            spans += Secrets(secrets_in(text), keywords=self._keywords).find(text)
        for secret in filter(None, surely):
            spans += (e.span() for e in re.finditer(rf"(?<!\w){re.escape(secret)}(?!\w)", text))
        return spans

    def hide(self, message: Message) -> Message:
        """The message with no secret in its free text. A refusal may repeat the request."""
        if isinstance(message, Refusal) and message.text:
            return evolve(message, text=self.mask(message.text, suspects=True))
        return message

    def explain(self, sender: Sender, error: ProtocolError) -> str:
        """Any word of a client may be a password."""
        is_suspect = sender == "client" or self._token_is_due
        return explain_line(error.line, error, self._known, expects_token=is_suspect)
