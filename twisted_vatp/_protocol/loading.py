"""Taking a dialect from one Python file."""

from __future__ import annotations

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from .._support.outage import cause
from .._support.text import as_utf8, escape
from .errors import BadFile, BadTable
from .interfaces import IDialect
from .registry import register


def load_dialect(path: str | os.PathLike[str]) -> IDialect:
    """Run a Python file, and make its ``dialect`` known by name.

    Raises a VATPError that names the line of whatever went wrong.
    """
    file = Path(os.path.expanduser(path)).absolute()
    try:
        source = b"".join(as_utf8([file.read_bytes()]))
    except OSError as error:
        raise BadFile(f"cannot read {path}: {cause(error)}") from None
    try:
        dialect = _run(source, file)
        register(dialect, str(file))
    except (Exception, SystemExit) as error:
        line = _line_of(error, str(file))
        place = f"{path}, line {line}" if line else path
        raise BadFile(f"{place}: {escape(_describe_error(error))}") from None
    return dialect


def _run(source: bytes, file: Path) -> IDialect:
    module = ModuleType(f"_vatp_loaded_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # Dataclasses and pickle look for the module there.
    # At the end of the path, its neighbours can be imported and cannot hide other modules.
    sys.path.append(str(file.parent))
    try:
        exec(compile(_decode(source), str(file), "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(str(file.parent))
    dialect: IDialect | None = getattr(module, "dialect", None)
    if dialect is None or not hasattr(dialect, "server_codec") or isinstance(dialect, type):
        raise ValueError("it must set a variable called dialect, as in dialect = Dialect(...)")
    return dialect


def _decode(source: bytes) -> str:
    """Decode the source as UTF-8, or else as Windows-1252, which Notepad calls ANSI."""
    with suppress(UnicodeDecodeError):
        return source.decode().rstrip("\x1a")
    try:
        return source.decode("cp1252").rstrip("\x1a")
    except UnicodeDecodeError:
        raise ValueError("it is neither UTF-8 nor Windows-1252") from None


def _line_of(error: BaseException, file: str) -> int | None:
    if isinstance(error, BadTable) and error.location and error.location[0] == file:
        return error.location[1]
    if isinstance(error, SyntaxError) and error.filename == file:
        return error.lineno
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
    ]
    return frames[-1].lineno if frames else None


def _describe_error(error: BaseException) -> str:
    if type(error) in (ValueError, BadTable):
        return str(error)
    words = error.msg if isinstance(error, SyntaxError) else " ".join(str(error).split())
    return f"{type(error).__name__}: {words}"
