"""Whether a reply says yes or no."""

from __future__ import annotations

from . import vocabulary
from .template import find_words

_NO = "|".join([vocabulary.ERROR, vocabulary.REFUSAL, *vocabulary.REASONS.values()])


def is_a_refusal(reply: str) -> bool:
    """The first word that says yes or no decides, since the rest may explain it in any words."""
    yes, no = find_words(vocabulary.SUCCESS, reply), find_words(_NO, reply)
    return bool(no and (not yes or no.start() <= yes.start()))


def says_yes(reply: str) -> bool:
    return find_words(vocabulary.SUCCESS, reply) is not None and not is_a_refusal(reply)
