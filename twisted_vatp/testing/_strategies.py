"""Hypothesis strategies for what one side of a dialect sends."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import cast

from hypothesis import currently_in_test_context, note
from hypothesis import strategies as st

from .._protocol import messages as m
from .._protocol.abilities import spell
from .._protocol.interfaces import IDialect, Sender, framing_of
from .._protocol.registry import as_dialect
from .._protocol.splitter import split
from .._support.mutation import mutate
from ._choices import Choices
from ._selection import Kinds, damages, sources, writable_messages
from ._sessions import DEMO_LOGIN, Script, Session, can_happen
from ._source import Sample, Source

_MOST_MESSAGES = 12
_SHARE_WITH_OTHER_VALUES = 0.05
# A cut is dangerous inside a character, and around or inside what may end a message.
_RISKY_PLACE = re.compile(rb"(?=[\x80-\xbf\r\n\0])|(?<=[\r\n])|(?<=[!-/:-@])(?=[!-/:-@])")


def samples(
    dialect: IDialect | str, sender: Sender, *, kind: Kinds = None, lenient: bool = False
) -> st.SearchStrategy[tuple[bytes, m.Message | None]]:
    """The bytes of a whole valid message, and what they mean. None is a line to pass over."""
    return _samples_of(sources(as_dialect(dialect), sender, kind, lenient=lenient))


def _samples_of(found: Sequence[Source]) -> st.SearchStrategy[Sample]:
    # A source with only one sample draws no bytes, so Hypothesis never tries it twice.
    any_source = st.sampled_from([at for at, each in enumerate(found) for _ in range(each.weight)])

    @st.composite
    def sample(draw: st.DrawFn) -> Sample:
        source = found[draw(any_source)]
        return cast(Sample, source.sample(_draw_bytes(draw, source.size)) or source.simplest)

    return sample()


def _draw_bytes(draw: st.DrawFn, size: int) -> bytes:
    return draw(st.binary(min_size=size, max_size=size)) if size else b""


def valid_lines(
    dialect: IDialect | str, sender: Sender, *, kind: Kinds = None, lenient: bool = False
) -> st.SearchStrategy[bytes]:
    """One line or other frame of a valid message, without its delimiter."""
    framing = framing_of(as_dialect(dialect), sender)
    any_sample = samples(dialect, sender, kind=kind, lenient=lenient)

    @st.composite
    def line(draw: st.DrawFn) -> bytes:
        frames = split(framing, draw(any_sample)[0])[0]
        return frames[draw(st.integers(0, len(frames) - 1)) if len(frames) > 1 else 0]

    return line()


def invalid_lines(
    dialect: IDialect | str, sender: Sender, *, kind: Kinds = None
) -> st.SearchStrategy[bytes]:
    """A line that a reader must refuse. A failure's note says what was broken."""
    found = damages(as_dialect(dialect), sender, kind)
    # Each damage has one index, so Hypothesis tries them all early. The rest vary the values too.
    any_index = st.sampled_from(range(len(found) + 1 + int(len(found) * _SHARE_WITH_OTHER_VALUES)))

    @st.composite
    def line(draw: st.DrawFn) -> bytes:
        if (at := draw(any_index)) < len(found):
            damage, broken = found[at]
        else:
            choices = Choices(_draw_bytes(draw, 64))
            damage, simplest = choices.pick(found)
            broken = damage.line(choices) or simplest
        if currently_in_test_context():
            note(f"{broken!r} must be refused: {damage.note}")
        return broken

    return line()


def nearly_valid_lines(
    dialect: IDialect | str, sender: Sender, *, kind: Kinds = None
) -> st.SearchStrategy[bytes]:
    """A valid line with one thing changed. Now and then it is still valid."""
    damaged = st.builds(mutate, valid_lines(dialect, sender, kind=kind), st.randoms())
    if not (delimiter := framing_of(as_dialect(dialect), sender).delimiter):
        return damaged
    return damaged.map(lambda line: line.split(delimiter)[0])


def messages(
    dialect: IDialect | str, sender: Sender, *, kind: Kinds = None
) -> st.SearchStrategy[m.Message]:
    """Messages that ``sender`` can write in the dialect."""
    found = writable_messages(as_dialect(dialect), sender, kind)
    return _samples_of(found).map(lambda sample: cast(m.Message, sample[1]))


def conversations(
    dialect: IDialect | str, sender: Sender, *, kind: Kinds = None
) -> st.SearchStrategy[bytes]:
    """Whole valid messages in any order. A client's often begin with the demo admin's login."""
    some = samples(dialect, sender, kind=kind).map(lambda sample: sample[0])
    login = spell(as_dialect(dialect).client_codec(), DEMO_LOGIN) if sender == "client" else None
    body = st.lists(some, max_size=_MOST_MESSAGES).map(b"".join)
    return st.builds(bytes.__add__, st.sampled_from([b"", login or b""]), body)


def sessions(
    dialect: IDialect | str, sender: Sender, *, kind: Kinds = None
) -> st.SearchStrategy[Session]:
    """All that ``sender`` says on an admin's connection, in an order that can happen."""
    dialect = as_dialect(dialect)
    kinds = {source.kind for source in sources(dialect, sender, kind)} if kind else set()
    script = Script(dialect, sender, sources(dialect, sender))
    own_middle, own_ends = (
        [e for e in part if e.kind in kinds] for part in (script.middle, script.ends)
    )
    middle, ends = (own_middle, own_ends) if kinds else (script.middle, script.ends)
    any_middle = st.lists(
        _samples_of(middle) if middle else st.nothing(),
        min_size=int(bool(own_middle)),
        max_size=_MOST_MESSAGES * bool(middle),
    )
    any_end = (
        st.lists(_samples_of(ends), min_size=int(bool(own_ends)), max_size=1) if ends else None
    )

    @st.composite
    def session(draw: st.DrawFn) -> Session:
        said, goes_on = script.start(_draw_bytes(draw, 16), kinds)
        if goes_on:
            said += filter(can_happen, draw(any_middle))
            said += draw(any_end) if any_end is not None else []
        return Session.of(said)

    return session()


def packets(data: bytes) -> st.SearchStrategy[list[bytes]]:
    """Ways to cut ``data`` into packets, none of them empty."""

    def cut(places: set[int]) -> list[bytes]:
        edges = sorted({0, len(data), *places})
        return [data[start:end] for start, end in pairwise(edges)]

    risky = [found.start() for found in _RISKY_PLACE.finditer(data)] or [0]
    some = st.sets(st.integers(0, len(data)) | st.sampled_from(risky), max_size=20)
    return (some | st.sampled_from([{*risky}, {*range(len(data))}])).map(cut)
