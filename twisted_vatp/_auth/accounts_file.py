"""Reading and rewriting an accounts file. Its format is in docs/security.md."""

from __future__ import annotations

import os
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .._support.outage import cause
from .._support.text import as_utf8
from .._wire.errors import BadFile
from .._wire.messages import Role
from .accounts import Account
from .hashes import MOST_ARGON2_KIB, Argon2Hash, PasswordHash, SaltedSha256

_NAME = re.compile(r"\w[\w.@+-]{0,63}")
_SHA256 = re.compile(r"[0-9a-fA-F]{64}")
_BASE64 = r"(?:[A-Za-z0-9+/]{4}){2,}(?:[A-Za-z0-9+/][AQgw]|[A-Za-z0-9+/]{2}[AEIMQUYcgkosw048])?"
_ARGON2 = re.compile(
    rf"\$argon2(?:id|i|d)\$v=19\$m=([1-9][0-9]{{0,9}}),t=[1-9][0-9]?,p=[1-9][0-9]?(?:\${_BASE64}){{2}}"
)
_COMMENT = re.compile(r"(^|\s)#[^:]*$|^#.*|(?<=[0-9A-Za-z+/]{22})\s+#.*")
_HEADER = "# user:role:argon2-hash, or user:salt:sha256-hex for an admin"


def valid_name(name: str) -> str:
    """The name as keyboards type it. Raises ValueError."""
    name = unicodedata.normalize("NFC", name)
    if not _NAME.fullmatch(name):
        raise ValueError(
            "a user name is 1 to 64 letters, digits and _ . @ + -, and starts with none of . @ + -"
        )
    return name


def load(path: Path) -> list[Account]:
    """Raises BadFile."""
    return [account for _, account in _parsed(path, _read(path)) if account]


def parse(data: bytes) -> Iterator[tuple[str, Account | None]]:
    """Each line with its account, if it has one. Errors never quote a line: it may be secret."""
    lines_by_name: dict[str, int] = {}
    for number, raw in enumerate(b"".join(as_utf8([data])).splitlines(), start=1):
        try:
            line = _decode(raw)
            account = _account(line)
            if account and lines_by_name.setdefault(account.name, number) != number:
                raise ValueError(f"{account.name} is also on line {lines_by_name[account.name]}")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        yield line, account


def update(path: Path, name: str, account: Account | None) -> None:
    """Set or, with None, remove the account called ``name``, and keep every other line."""
    path = path.resolve()
    entries = _parsed(path, _read(path)) if path.exists() else [(_HEADER, None)]
    new = [_line(account)] if account else []
    lines = []
    for line, old in entries:
        if old and old.name == name:
            lines += new
            new = []
        else:
            lines.append(line)
    try:
        _replace(path, "".join(f"{line}\n" for line in lines + new).encode())
    except OSError as error:
        raise BadFile(f"cannot write {path}: {cause(error)}") from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BadFile(f"cannot read {path}: {cause(error)}") from None


def _parsed(path: Path, data: bytes) -> list[tuple[str, Account | None]]:
    try:
        return list(parse(data))
    except ValueError as error:
        raise BadFile(f"{path}, {error}") from None


def _decode(line: bytes) -> str:
    """UTF-8, or else what Notepad calls ANSI; the wire reads names the same way."""
    for encoding in ("utf-8-sig", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    raise ValueError("it is neither UTF-8 nor Windows-1252")


def _account(line: str) -> Account | None:
    if not (text := _COMMENT.sub("", line.strip().strip("\x1a"))):
        return None
    fields = [field.strip() for field in text.split(":")]
    if len(fields) != 3:
        raise ValueError(
            f"expected user:role:argon2-hash or user:salt:sha256-hex, found {len(fields)} field(s)"
        )
    name, middle, last = fields
    name = valid_name(name)
    if _SHA256.fullmatch(last):
        return Account(name, Role.ADMIN, SaltedSha256(middle, last.lower()))
    hash_ = _argon2(last)
    if middle.upper() not in Role.__members__:
        raise ValueError("the role must be admin or observer")
    return Account(name, Role[middle.upper()], hash_)


def _argon2(text: str) -> PasswordHash:
    if not text.startswith("$argon2"):
        raise ValueError("the hash is neither argon2 nor 64 hex digits; `vatp passwd` makes one")
    if not (match := _ARGON2.fullmatch(text)):
        raise ValueError("the argon2 hash is damaged")
    if int(match[1]) > MOST_ARGON2_KIB:
        raise ValueError(f"the argon2 hash needs over {MOST_ARGON2_KIB // 1024} MiB")
    return Argon2Hash(text)


def _line(account: Account) -> str:
    assert isinstance(account.hash, Argon2Hash)
    return f"{account.name}:{account.role.value}:{account.hash.text}"


def _replace(path: Path, data: bytes) -> None:
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")  # mode 0600
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        # After `sudo vatp passwd`, the server's user must still be able to read it.
        with suppress(OSError, AttributeError):
            os.chown(temporary, path.stat().st_uid, path.stat().st_gid)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
