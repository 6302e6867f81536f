"""``vatp decode``."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from functools import partial
from io import BufferedReader
from itertools import chain
from typing import Any

import click

from .._protocol.data import as_record
from .._protocol.errors import ProtocolError
from .._protocol.interfaces import SENDERS, IDialect
from .._protocol.messages import Message, Telemetry
from .._protocol.readings import ReadingFitter, stand_in
from .._protocol.registry import dialect_names, get_dialect
from .._support.text import escape
from .._tools.decode.remarks import Remarks
from .._tools.decode.source import read_capture
from .._tools.history.file import HistoryReader, is_a_history
from .._tools.record.verdict import Interpreter
from . import check_report, common
from .common import Exit, note


@click.command()
@common.dialect_option("--dialect", help="The capture's dialect. A recording may name its own.")
@click.option(
    "--from",
    "sender",
    type=click.Choice(["server", "client", "both"]),
    help="Who sent it.  [default: server, and both in a recording]",
)
@common.dialect_option("--to", help="Write only its telemetry, in this dialect.")
@click.option("--json", is_flag=True, hidden=True, expose_value=False)
@click.argument("file", type=click.File("rb"), default="-")
def decode(
    dialect: IDialect | None, sender: str | None, to: IDialect | None, file: BufferedReader
) -> Exit:
    """Turn a recording, a capture or a log into JSON Lines, or respell its telemetry.

    Reads FILE, or standard input. Names each bad line and goes on.
    """
    if to and sender == "client":
        raise click.UsageError("--to respells telemetry, which clients do not send")
    chunks = _chunks(file)
    head = next(chunks, b"")
    chunks, output = chain([head], chunks), _Output(to, Remarks(_tell))
    if is_a_history(head):
        history = HistoryReader(file.name, chunks)
        dialect = dialect or _default_dialect(history.dialect)
        status = _decode_a_recording(dialect, sender or "both", history, output)
    else:
        status = _decode_a_capture(
            dialect or _default_dialect(), sender or "server", chunks, output
        )
    sys.stdout.flush()
    return Exit.FINDING if output.remarks.found_errors else status


def _default_dialect(name: str | None = None) -> IDialect:
    if name in dialect_names():
        return get_dialect(name)
    if len(loaded := common.loaded_dialects()) == 1:
        return loaded[0]
    hint = f"it was recorded in {name}: add --load=FILE, or " if name else ""
    raise click.UsageError(f"{escape(hint)}say which dialect it is, with --dialect=NAME")


def _decode_a_capture(
    dialect: IDialect, sender: str, chunks: Iterator[bytes], output: _Output
) -> Exit:
    senders, messages = [each for each in SENDERS if sender in (each, "both")], 0
    for said in read_capture(dialect, senders, chunks, output.remarks):
        messages += 1
        output.write(said.message, {"from": said.sender} if sender == "both" else {})
    output.remarks.sum_up()
    return Exit.FINDING if output.remarks.passed_over and not messages else Exit.OK


def _decode_a_recording(
    dialect: IDialect, sender: str, history: HistoryReader, output: _Output
) -> Exit:
    interpreter = Interpreter(dialect)
    for connection, side, item in interpreter.read(history):
        if isinstance(item.message, Message):
            message = interpreter.secrets.hide(item.message)
            if sender in (side, "both"):
                place = {"time": item.time, "connection": connection.number, "from": side}
                output.write(message, place)
    if history.is_cut_short:
        _tell("the recording ends in the middle of a line, which is left out")
    sys.stdout.flush()
    return check_report.of_a_recording(interpreter.verdicts(), partial(click.echo, err=True))


def _tell(text: str) -> None:
    sys.stdout.flush()
    note(text)


def _chunks(file: BufferedReader) -> Iterator[bytes]:
    while chunk := file.read1(65536):
        yield chunk
        sys.stdout.flush()  # The next read may block.


class _Output:
    def __init__(self, to: IDialect | None, remarks: Remarks) -> None:
        self.remarks = remarks
        self._respeller = _Respeller(to, remarks) if to else None

    def write(self, message: Message, place: dict[str, Any]) -> None:
        if self._respeller is None:
            print(json.dumps(place | as_record(message)))
        elif isinstance(message, Telemetry):
            self._respeller.write(message)


class _Respeller:
    def __init__(self, dialect: IDialect, remarks: Remarks) -> None:
        self._name = dialect.name
        self._codec = dialect.server_codec()
        self._fitter = ReadingFitter(dialect)
        self._remarks = remarks

    def write(self, reading: Telemetry) -> None:
        for name in self._fitter.made_up(reading):
            needed = f"{self._name} needs one, so it gets {stand_in(name)}"
            self._remarks.once(f"the capture has no {name}; {needed}")
        try:
            sys.stdout.buffer.write(self._codec.encode(self._fitter.fit(reading)))
        except ProtocolError as error:
            self._remarks.found_errors = True
            self._remarks.once(f"leaving out readings that {self._name} cannot hold: {error}")
