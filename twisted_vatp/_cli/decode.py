"""``vatp decode``."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from io import BufferedReader

import click

from .._capture.remarks import Remarks
from .._capture.source import read_capture
from .._wire.data import as_record
from .._wire.errors import ProtocolError
from .._wire.interfaces import SENDERS, IDialect
from .._wire.messages import Telemetry
from .._wire.readings import ReadingFitter, stand_in
from . import common
from .common import Exit, note


@click.command()
@common.dialect_option("--dialect", required=True, help="The capture's dialect.")
@click.option(
    "--from",
    "sender",
    type=click.Choice(["server", "client", "both"]),
    default="server",
    show_default=True,
    help="Who sent it.",
)
@common.dialect_option("--to", help="Write only its telemetry, in this dialect.")
@click.option("--json", is_flag=True, hidden=True, expose_value=False)
@click.argument("file", type=click.File("rb"), default="-")
def decode(dialect: IDialect, sender: str, to: IDialect | None, file: BufferedReader) -> Exit:
    """Turn a capture or a log into JSON Lines, or respell its telemetry.

    Reads FILE, or standard input. Names each bad line and goes on.
    """
    if to and sender == "client":
        raise click.UsageError("--to respells telemetry, which clients do not send")
    remarks, messages = Remarks(_tell), 0
    respeller = _Respeller(to, remarks) if to else None
    senders = [each for each in SENDERS if sender in (each, "both")]
    for said in read_capture(dialect, senders, _chunks(file), remarks):
        messages += 1
        if respeller is None:
            marked = {"from": said.sender} if sender == "both" else {}
            print(json.dumps(marked | as_record(said.message)))
        elif isinstance(said.message, Telemetry):
            respeller.write(said.message)
    remarks.sum_up()
    sys.stdout.flush()
    return (
        Exit.FINDING if remarks.found_errors or (remarks.passed_over and not messages) else Exit.OK
    )


def _tell(text: str) -> None:
    sys.stdout.flush()
    note(text)


def _chunks(file: BufferedReader) -> Iterator[bytes]:
    while chunk := file.read1(65536):
        yield chunk
        sys.stdout.flush()  # The next read may block.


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
