"""Putting a stand-in for each secret, before anything else is inferred. So no row can hold one."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._protocol.interfaces import Sender
from ..._protocol.masking import Secrets, cover, secrets_in
from . import vocabulary
from .template import PASSWORD, SECRET, STAND_INS, TOKEN, Template, find_words, fold

_TOKEN_LIKE = r"[\w.+/-]+={0,2}(?![\w\"])|[\w.+/-]+"
_NO_TOKEN = re.compile("|".join([*vocabulary.TIMES, r"[-+]?[\d.]+"]))
_RANDOM = re.compile(r"(?=.*\d)[0-9a-fA-F]{8,}|(?=.{6})\w*\d[A-Za-z]+\d\w*")
_SHORTEST = 4
_SHORTEST_WITH_A_TELLING_START = 8
_DIGITS_IN_A_TIME = 10


class Frame(NamedTuple):
    time: float
    sender: Sender
    text: str


class StandIns:
    def __init__(self, frames: Iterable[Frame], user: str | None, password: str | None) -> None:
        self._password = password if password and not is_in_the_vocabulary(password) else None
        tokens = _find_tokens(
            [e._replace(text=self._without_password(e.text, e.sender)) for e in frames]
        )
        tokens.pop(user or "", None)
        self._tokens = Secrets(each for each, is_used in tokens.items() if is_used)
        self._others = Secrets(tokens)
        # A password that was mistyped at its end gives the right one away.
        if self._password and len(self._password) >= _SHORTEST_WITH_A_TELLING_START:
            self._others.add([self._password[:-1]])
        self.user = user and self._without_password(user, "client")
        self.password = PASSWORD if self._password else password
        """One that is spelled as a keyword is can be told only by its place in a login."""

    def hide(self, text: str, sender: Sender) -> str:
        text = self._without_password(text, sender)
        for secrets, stand_in in (self._tokens, TOKEN), (self._others, SECRET):
            spans = [each for each in secrets.find(text) if not _is_in_a_number(text, *each)]
            text = cover(text, spans, by=stand_in)
        return text

    def _without_password(self, text: str, sender: Sender) -> str:
        text, password = re.sub(STAND_INS, "\ufffd", text), self._password
        if not password or (
            sender == "server" and password.isdigit() and len(password) < _SHORTEST
        ):
            return text
        # A short or an ordinary one may be in a longer word or a number by chance.
        is_plain = password.isalpha() or password.isdigit() or len(password) < _SHORTEST
        edge = r"\d|\d\." if password.isdigit() else r"[^\W\d_]"
        spellings = "|".join(map(re.escape, {password, json.dumps(password)[1:-1]}))
        flags = re.IGNORECASE if sender == "server" or not is_plain else 0
        spans = [
            found.span()
            for found in re.finditer(spellings, text, flags)
            if not is_plain
            or not (
                re.search(f"(?:{edge})$", text[max(0, found.start() - 2) : found.start()])
                or re.match(r"\.?\d" if password.isdigit() else edge, text[found.end() :][:2])
            )
        ]
        return cover(text, spans, by=PASSWORD)


def is_in_the_vocabulary(word: str) -> bool:
    """Whether a protocol is likely to have such a word of its own."""
    return re.fullmatch(vocabulary.ANY_WORD, fold(word)) is not None


def is_a_keyword(word: str) -> bool:
    """Whether logins have such a word of their own."""
    words = [vocabulary.LOGIN, vocabulary.NAME, *vocabulary.ROLES.values()]
    return re.fullmatch("|".join(words), fold(word)) is not None


def _is_in_a_number(text: str, start: int, stop: int) -> bool:
    around = text[max(0, start - 1) : start] + text[stop : stop + 1]
    return text[start:stop].isdigit() and any(map(str.isdigit, around))


def _find_tokens(frames: list[Frame]) -> dict[str, bool]:
    """Each token, and whether a client sends it.

    A token has its name before it, or looks random, or comes back in a later request.
    """
    first_uses: dict[str, float] = {}
    for frame in (each for each in frames if each.sender == "client"):
        for _, word in _words(frame.text):
            first_uses.setdefault(word, frame.time)
    tokens: dict[str, bool] = {}
    for time, sender, text in frames:
        template = Template(text)
        for start, word in _words(text):
            if word in tokens:
                continue
            label, is_tied = template.label_of((start, start + len(word)))
            is_named = find_words(vocabulary.TOKEN, label) is not None
            # One that a client sends first is from an earlier conversation, if it is one at all.
            comes_back = sender == "server" and first_uses.get(word, 0) > time
            is_a_token = _is_a_token(
                word, is_named=is_named, is_tied=is_tied, comes_back=comes_back
            )
            if is_a_token and (start or sender == "server"):
                tokens[word] = word in first_uses
    return tokens


def _words(text: str) -> Iterator[tuple[int, str]]:
    for found in re.finditer(_TOKEN_LIKE, text):
        if len(word := found[0].rstrip(".")) >= _SHORTEST and not re.fullmatch(
            vocabulary.NO_VALUE, fold(word)
        ):
            yield found.start(), word


def _is_a_token(word: str, *, is_named: bool, is_tied: bool, comes_back: bool) -> bool:
    if _NO_TOKEN.fullmatch(word):
        return is_named or (comes_back and len(word) < _DIGITS_IN_A_TIME)
    is_no_word = bool(re.search(r"\d|[a-z][A-Z]", word))
    is_random = _RANDOM.fullmatch(word) or word in secrets_in(word)
    is_by_its_name = is_named and (is_tied or is_no_word or comes_back)
    return bool(is_by_its_name or is_random or (comes_back and is_no_word and "/" not in word))
