"""Finding the login by the password that the user gave, and the tokens."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..._protocol.masking import secrets_in
from . import vocabulary
from .dialogue import Asked, Dialogue
from .known import Known
from .template import Template, exactly, find_words
from .verdicts import is_a_refusal

_TOKEN_LIKE = r"[\w.+/-]+={0,2}(?![\w\"])|[\w.+/-]+"
_PLAIN_NUMBER = r"[-+]?[\d.]+"
_SHORTEST_TOKEN = 4
_DIGITS_IN_A_TIME = 10


def find_logins(exchanges: Sequence[Asked], known: Known, header: str) -> dict[Asked, Template]:
    """Each login, right or wrong. The first is the one that the row is made from."""
    candidates = [e for e in exchanges if known.find_password(known.template(e.text, header))]
    if not candidates:
        return {}

    def doubts(exchange: Asked) -> tuple[bool, ...]:
        lacks_the_word = not find_words(vocabulary.LOGIN, exchange.text.partition("\n")[0])
        return lacks_the_word, exchange.reply is None or is_a_refusal(exchange.reply)

    best = min(candidates, key=doubts)
    template = known.template(best.text, header)
    # A user may have the password for a name, and then the name comes first.
    offered = known.find_password(template)
    first_line = [each for each in offered if "\n" not in best.text[: each.start()]]
    template.claim((first_line or offered)[-1].span(), "password")
    known.claim_user(template)
    if template.spans_of("user"):  # With no user, a role's word may begin another request.
        known.claim_role(template)
    logins = {best: template}
    for exchange in exchanges:
        if exchange is not best and (other := template.match(exchange.text)):
            logins[exchange] = other
    for login in logins.values():
        known.passwords |= {login.value("password") or ""} - {""}
        known.names |= {login.value("user") or ""} - {""}
    return logins


def find_tokens(dialogue: Dialogue) -> list[str]:
    """A token has its name before it, or looks random, or comes back in a later request."""
    exchanges = dialogue.exchanges
    heard = [(each.time, each.text) for each in (*dialogue.greetings, *dialogue.unasked)]
    heard += [(each.time, each.reply) for each in exchanges if each.reply]
    comes_back: dict[str, bool] = {}
    for time, text in heard:
        template = Template(text)
        for word in template.free(_TOKEN_LIKE):
            token = word[0].rstrip(".")
            if len(token) >= _SHORTEST_TOKEN and token not in comes_back:
                uses = [
                    e.time
                    for e in exchanges
                    if token in e.text and re.search(exactly(token), e.text)
                ]
                is_the_clients = bool(uses) and uses[0] <= time
                if not is_the_clients and _is_a_token(template, word, is_used=bool(uses)):
                    comes_back[token] = bool(uses)
    return sorted(comes_back, key=lambda each: not comes_back[each])


def _is_a_token(template: Template, word: re.Match[str], *, is_used: bool) -> bool:
    text, (label, is_tied) = word[0].rstrip("."), template.label_of(word.span())
    if any(re.fullmatch(each, text) for each in (*vocabulary.TIMES, _PLAIN_NUMBER)):
        is_a_time = len(text) >= _DIGITS_IN_A_TIME
        return bool(find_words(vocabulary.TOKEN, label) or (is_used and not is_a_time))
    is_no_word = bool(re.search(r"\d|[a-z][A-Z]", text))
    is_named = find_words(vocabulary.TOKEN, label) and (is_tied or is_no_word or is_used)
    is_random = re.fullmatch(r"(?=.*\d)[0-9a-fA-F]{8,}", text) or text in secrets_in(text)
    return bool(is_named or is_random or (is_used and is_no_word and "/" not in text))
