"""``vatp dialects --new``."""

from __future__ import annotations

import re
from functools import partial
from importlib.resources import files
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import BinaryIO

import click

from .._protocol.errors import BadFile
from .._protocol.interfaces import IDialect
from .._protocol.messages import Message
from .._protocol.registry import bundled_dialects
from .._support.outage import cause
from .._support.text import escape
from .._tools.draft import draft
from .._tools.history.events import ConnectionEvent
from .._tools.history.file import HistoryReader
from .._tools.history.transcript import Transcript
from .._tools.judges.case import Case
from .._tools.judges.roster import KnownLogins
from .._tools.judges.telemetry import pushed
from .._tools.record.verdict import Interpreter
from . import check_report
from .common import Exit, note

_MOST_EVENTS = 5000


def write_starter(path: Path) -> None:
    name = _name_for(path)
    text = files(__package__).joinpath("starter.py").read_text(encoding="utf-8")
    text = text.replace("starter.py", escape(path.name).replace("\\", "/").replace('"', "'"))
    _write(path, re.sub(r"\bstarter(?=[\":]|$)", name, text, flags=re.MULTILINE))
    click.echo(f"Wrote the dialect {name} to {path}. Serve it with: vatp serve --load={path}")


def write_draft(path: Path, recording: BinaryIO, login: str | None) -> Exit:
    """What is found in the recording is the server's fault or the client's, so the status is 0."""
    user, colon, password = (login or ":").partition(":")
    if not colon or (login is not None and not password):
        raise click.UsageError("--login is USER:PASSWORD, or :PASSWORD if there is no user")
    history = HistoryReader(recording.name, iter(partial(recording.read, 65536), b""))
    events, name = list(islice(history, _MOST_EVENTS)), _name_for(path)
    if len(events) == _MOST_EVENTS:
        note(f"only the first {_MOST_EVENTS} packets are used")
    for bundled in filter(partial(_reads_all, events), bundled_dialects()):
        click.echo(
            f"The bundled dialect {bundled.name} reads all of this. Try it before the draft."
        )
    try:
        found = draft(name, events, user or None, password or None)
    except ValueError as error:
        raise BadFile(f"cannot draft from {recording.name}: {error}") from None
    _write(path, found.source)
    click.echo(f"Wrote the dialect {name} to {path}, with {found.doubts} place(s) marked UNSURE.")
    for lack in found.lacks:
        click.echo(f"- {lack}")
    interpreter = Interpreter(found.dialect)
    list(interpreter.read(events))
    check_report.of_a_recording(interpreter.verdicts(), click.echo)
    interval = (
        f" --interval={seconds:.2g}" if (seconds := _interval(interpreter.transcript)) else ""
    )
    account = f"{escape(user)}:PASSWORD@" if password else ""
    click.echo(f"\nNext: vatp --load={path} check {name}://{account}HOST:PORT{interval}")
    return Exit.OK


def _reads_all(events: list[ConnectionEvent], dialect: IDialect) -> bool:
    """A line that a dialect only passes over is not one of its own."""
    items = (item for *_, item in Interpreter(dialect).read(events) if not item.is_stray)
    said = (isinstance(each.message, Message) for each in items if each.data.strip())
    return next(said, False) and all(said)


def _interval(transcript: Transcript) -> float | None:
    """The usual seconds between two readings that came unasked."""
    case = Case(transcript, KnownLogins())
    times = ([item.time for item in pushed(case, each)] for each in case.connections)
    gaps = [later - time for own in times for time, later in pairwise(own)]
    return median(gaps) if gaps else None


def _name_for(path: Path) -> str:
    name = re.sub(r"[^a-z0-9]+", "-", path.stem.lower()).strip("-")
    if not name[:1].isalpha() or name in ("all", *(each.name for each in bundled_dialects())):
        return f"my-{name}".strip("-")
    return name


def _write(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise BadFile(f"cannot write {path}: {cause(error)}") from None
