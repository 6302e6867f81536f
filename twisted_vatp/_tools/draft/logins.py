"""Finding the login by the password that the user gave."""

from __future__ import annotations

from collections.abc import Sequence

from . import vocabulary
from .dialogue import Asked
from .known import Known
from .template import PASSWORD, SECRET, Template, find_words
from .verdicts import is_a_refusal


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
        known.passwords |= {login.value("password") or ""} - {"", PASSWORD, SECRET}
        known.names |= {login.value("user") or ""} - {""}
    return logins
