"""Finding the login by the password that the user gave, and the token by the reply to it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .._wire.masking import secrets_in
from . import vocabulary
from .conversation import Asked
from .known import Known
from .template import Template, exactly, find_words
from .verdicts import is_a_refusal

_TOKEN_LIKE = r"[\w.+/-]+={0,2}(?![\w\"])|[\w.+/-]+"
_SHORTEST_TOKEN = 4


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
    for exchange, login in logins.items():
        known.passwords |= {login.value("password") or ""} - {""}
        known.names |= {login.value("user") or ""} - {""}
        if exchange.reply and not is_a_refusal(exchange.reply):
            later = [each.text for each in exchanges if each.time > exchange.time]
            known.tokens |= _token_in(exchange.reply, exchange.text, later)
    return logins


def _token_in(reply: str, login: str, later: Sequence[str]) -> set[str]:
    """A token has its name before it, or looks random, or comes back in a later request."""
    template = Template(reply)
    for word in reversed(template.free(_TOKEN_LIKE)):
        text = word[0].rstrip(".")
        if len(text) < _SHORTEST_TOKEN or text in login:
            continue
        label, is_tied = template.label_of(word.span())
        is_no_word = bool(re.search(r"\d", text)) or not (text.isupper() or text.islower())
        is_a_time = any(re.fullmatch(pattern, text) for pattern in vocabulary.TIMES)
        is_named = find_words(vocabulary.TOKEN, label) and (
            is_tied or is_no_word or label.isupper()
        )
        comes_back = any(re.search(exactly(text), each) for each in later)
        is_hex = re.fullmatch(r"[0-9a-fA-F]{8,}", text)
        is_odd = (comes_back and is_no_word) or is_hex or text in secrets_in(text)
        if is_named or (is_odd and not is_a_time):
            return {text}
    return set()
