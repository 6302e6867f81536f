"""``vatp decode``."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from io import BufferedReader

import click

from .._client.reader import Reader
from .._support.text import as_utf8
from .._wire.abilities import needs_temperature
from .._wire.data import as_data
from .._wire.errors import ProtocolError
from .._wire.interfaces import ICodec, IDialect
from .._wire.messages import Message, Telemetry, UserList
from .._wire.preamble import skip_preamble
from . import common
from .common import Exit, note

_ANY_NEWLINE = re.compile(rb"\r*\n|\r(?=[^\r])")


@click.command()
@common.dialect_option("--dialect", required=True, help="The capture's dialect.")
@click.option(
    "--from",
    "sender",
    type=click.Choice(["server", "client"]),
    default="server",
    show_default=True,
    help="Who sent it.",
)
@common.dialect_option("--to", help="Write only its telemetry, in this dialect.")
@click.option("--json", is_flag=True, hidden=True, expose_value=False)
@click.argument("file", type=click.File("rb"), default="-")
def decode(dialect: IDialect, sender: str, to: IDialect | None, file: BufferedReader) -> Exit:
    """Turn a capture into JSON Lines, or respell its telemetry.

    Reads FILE, or standard input. Names each bad line and goes on.
    """
    if to and sender == "client":
        raise click.UsageError("--to respells telemetry, which clients do not send")
    codec = dialect.client_codec() if sender == "server" else dialect.server_codec()
    limit = Reader.MAX_LENGTH if sender == "server" else dialect.max_line_length
    write = _Respeller(to) if to else _write_json
    status = Exit.OK
    number = 0

    def attempt(read: Callable[[], Iterable[Message]]) -> None:
        nonlocal status
        try:
            for message in read():
                write(message)
        except ProtocolError as error:
            sys.stdout.flush()
            note(f"line {number}: {error}")
            status = Exit.FINDING

    for number, line in enumerate(_lines(as_utf8(_chunks(file)), dialect.delimiter), start=1):
        if number == 1:
            line, _ = skip_preamble(line)
        attempt(partial(_messages, codec, line, limit - len(dialect.delimiter)))
    attempt(partial(_unfinished, codec))
    sys.stdout.flush()
    return status


def _chunks(file: BufferedReader) -> Iterator[bytes]:
    while chunk := file.read1(65536):
        yield chunk
        sys.stdout.flush()  # before a read that may wait


def _lines(chunks: Iterable[bytes], delimiter: bytes) -> Iterator[bytes]:
    """Editors change line ends, so any newline stands for a delimiter that is one."""
    ending = _ANY_NEWLINE if delimiter.endswith(b"\n") else re.compile(re.escape(delimiter))
    begun: list[bytes] = []
    tail = b""
    for chunk in chunks:
        *ended, rest = ending.split(tail + chunk)
        for line in ended:
            yield b"".join([*begun, line])
            begun = []
        # Only the last bytes can belong to a delimiter, so only they are searched again.
        tail = rest[-8:]
        if sum(map(len, begun)) <= Reader.MAX_LENGTH:
            begun.append(rest[:-8])
    if last := b"".join([*begun, tail]).rstrip(b"\r\x1a"):
        yield last


def _messages(codec: ICodec, line: bytes, limit: int) -> Iterator[Message]:
    if len(line) > limit:
        raise ProtocolError(f"the line is over {limit} bytes long")
    message = codec.decode(line)
    if message is not None:
        if not isinstance(message, Telemetry | UserList):
            # A new reply ends one that has no end marker. One that is cut short is named later.
            with suppress(ProtocolError):
                yield from _unfinished(codec)
        yield message


def _unfinished(codec: ICodec) -> list[Message]:
    message = codec.flush()
    return [] if message is None else [message]


def _write_json(message: Message) -> None:
    print(json.dumps({"type": type(message).__name__, **as_data(message)}))


class _Respeller:
    def __init__(self, dialect: IDialect) -> None:
        self._name = dialect.name
        self._codec = dialect.server_codec()
        self._warn = needs_temperature(dialect)

    def __call__(self, message: Message) -> None:
        if isinstance(message, Telemetry):
            if self._warn and message.temperature is None:
                self._warn = False
                note(f"the capture has no temperature; {self._name} needs one, so it gets 0.0")
            sys.stdout.buffer.write(self._codec.encode(message))
