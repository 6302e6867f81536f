"""The row that a table lacks, for one line that a server has sent."""

from __future__ import annotations

from contextlib import suppress
from importlib import import_module

from ..._protocol import messages as m
from ..._protocol.decoder import read_all
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.masking import Secrets
from ..._protocol.splitter import split
from ..._support.text import MASK
from ...tables import Dialect
from . import vocabulary
from .entry import Entry
from .known import Known
from .lists import draft_list
from .readings import draft_reading, looks_like_a_reading
from .replies import let_values_vary, source_of
from .template import SECRET, TOKEN, WORD, Template, meaning
from .verdicts import is_a_refusal, says_yes

_LONGEST = 1000


def row_for(
    dialect: IDialect, data: bytes, expected: m.Message | None, secrets: Secrets
) -> str | None:
    """Its source, if the table loads with it and then reads the line."""
    if not isinstance(dialect, Dialect) or len(data) > _LONGEST:
        return None
    with suppress(Exception):  # The row is made from any text at all.
        framing = framing_of(dialect, "server")
        frames = [each for each in split(framing, data)[0] if each.strip()]
        text = b"\n".join(frames).decode(errors="replace")
        stand_in = TOKEN if isinstance(expected, m.LoggedIn) and not is_a_refusal(text) else SECRET
        text = secrets.mask(text, suspects=True).replace(MASK, stand_in)
        known = Known(None, None)
        entry = _entry(
            known.template(text, getattr(framing, "header_of_rows", "")), known, expected
        )
        entry.doubt = ""
        source = entry.source(entry.fields).removesuffix(",")
        names = vars(import_module("twisted_vatp.tables")) | vars(m)
        read_all(dialect.extend(dialect.name, replies=[eval(source, names)]), "server", data)
        return source
    return None


def _entry(template: Template, known: Known, expected: m.Message | None) -> Entry:
    is_refused = is_a_refusal(template.text)
    if isinstance(expected, m.Telemetry) or (
        expected is None and looks_like_a_reading(template.text)
    ):
        return draft_reading(template, [template.text], lambda left, right: True)
    if (
        isinstance(expected, m.UserList)
        and not is_refused
        and (entry := draft_list(template, known))
    ):
        return entry
    let_values_vary(template, known)
    for word in template.free(WORD):
        if word[0] in vocabulary.DIRECTIONS and template.label_of(word.span())[1]:
            template.let_vary(word.span())
    if expected is None and not is_refused:
        entry = Entry.of(template, None)
        entry.function = "Seen"
        return entry
    if is_refused or isinstance(expected, m.Refusal):
        usual = m.Reason.BAD_PASSWORD if isinstance(expected, m.LoggedIn) else None
        reason = meaning(vocabulary.REASONS, template.fixed) or getattr(expected, "reason", usual)
        return Entry.of(template, m.Refusal, reason=f"Reason.{(reason or m.Reason.OTHER).name}")
    if not (isinstance(expected, m.Welcome) or says_yes(template.text)):
        raise ValueError("only a person can tell whether it says yes or no")
    action = getattr(expected, "action", None)
    return Entry.of(template, type(expected), **{"action": source_of(action)} if action else {})
