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

from .._client.reader import LONGEST_REPLY
from .._support.text import as_utf8
from .._wire.data import as_record
from .._wire.errors import ProtocolError
from .._wire.framing import Broken, Delimiter, Framing, Splitter
from .._wire.interfaces import ICodec, IDialect, Sender, framing_of, reader_of
from .._wire.messages import Message, Telemetry, UserList
from .._wire.preamble import skip_preamble
from .._wire.readings import ReadingFitter, stand_in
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
def decode(dialect: IDialect, sender: Sender, to: IDialect | None, file: BufferedReader) -> Exit:
    """Turn a capture into JSON Lines, or respell its telemetry.

    Reads FILE, or standard input. Names each bad line and goes on.
    """
    if to and sender == "client":
        raise click.UsageError("--to respells telemetry, which clients do not send")
    codec, framing = reader_of(dialect, sender), framing_of(dialect, sender)
    limit = LONGEST_REPLY if sender == "server" else dialect.max_line_length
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
            note(f"{'line' if isinstance(framing, Delimiter) else 'message'} {number}: {error}")
            status = Exit.FINDING

    frames = _frames(file, framing)
    try:
        for number, line in enumerate(frames, start=1):
            if number == 1 and framing.typed:
                line, _ = skip_preamble(line)
            attempt(
                partial(
                    _messages,
                    codec,
                    line,
                    limit - len(dialect.delimiter) * isinstance(framing, Delimiter),
                )
            )
    except Broken as error:
        note(f"message {number + 1}: {error}")
        status = Exit.FINDING
    attempt(partial(_unfinished, codec))
    sys.stdout.flush()
    return status


def _chunks(file: BufferedReader) -> Iterator[bytes]:
    while chunk := file.read1(65536):
        yield chunk
        sys.stdout.flush()  # before a read that may wait


def _frames(file: BufferedReader, framing: Framing) -> Iterator[bytes]:
    # A binary length looks like UTF-16, so only text is recoded.
    chunks = as_utf8(_chunks(file)) if framing.typed else _chunks(file)
    if isinstance(framing, Delimiter):
        yield from _lines(chunks, framing.ending)
        return
    splitter = Splitter(framing, LONGEST_REPLY)
    for chunk in chunks:
        splitter.feed(chunk)
        yield from iter(splitter.take, None)
    yield from iter(partial(splitter.take, last=True), None)
    if splitter.rest.strip():
        raise Broken("the capture ends in the middle of it")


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
        if sum(map(len, begun)) <= LONGEST_REPLY:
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
    print(json.dumps(as_record(message)))


class _Respeller:
    def __init__(self, dialect: IDialect) -> None:
        self._name = dialect.name
        self._codec = dialect.server_codec()
        self._fitter = ReadingFitter(dialect)
        self._warned: set[str] = set()

    def __call__(self, message: Message) -> None:
        if isinstance(message, Telemetry):
            for name in self._fitter.made_up(message):
                if name not in self._warned:
                    self._warned.add(name)
                    value = stand_in(name)
                    note(f"the capture has no {name}; {self._name} needs one, so it gets {value}")
            sys.stdout.buffer.write(self._codec.encode(self._fitter.fit(message)))
