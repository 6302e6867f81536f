"""Reading and rewriting an accounts file. Its format is in docs/security.md."""

from __future__ import annotations

import os
import re
import tempfile
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..._protocol.errors import BadFile
from ..._protocol.messages import Role
from ..._support.outage import cause
from ..._support.text import as_utf8
from .accounts import Account
from .hashes import MOST_ARGON2_KIB, Argon2Hash, PasswordHash, SaltedSha256

_NAME = re.compile(r"\w[\w.@+-]{0,63}")
_SHA256 = re.compile(r"[0-9a-fA-F]{64}")
_BASE64 = r"(?:[A-Za-z0-9+/]{4}){2,}(?:[A-Za-z0-9+/][AQgw]|[A-Za-z0-9+/]{2}[AEIMQUYcgkosw048])?"
_ARGON2 = re.compile(
    rf"\$argon2(?:id|i|d)\$v=19\$m=([1-9][0-9]{{0,9}}),t=[1-9][0-9]?,p=[1-9][0-9]?(?:\${_BASE64}){{2}}"
)
_COMMENT = re.compile(r"(^|\s+)#[^:]*$|^#.*|(?<=[0-9A-Za-z+/]{22})\s+#.*")
_LOCK_TIMEOUT = 30
_HEADER = "# user:role:argon2-hash, or user:salt:sha256-hex for an admin"


def valid_name(name: str) -> str:
    """The name as keyboards type it. Raises ValueError."""
    name = unicodedata.normalize("NFC", name)
    if not _NAME.fullmatch(name):
        raise ValueError(
            "a user name is 1 to 64 letters, digits and _ . @ + -, and starts with none of . @ + -"
        )
    return name


def load(path: Path, warn: Callable[[str], object] = lambda _: None) -> list[Account]:
    """The accounts that can be logged in to, at least one. Raises BadFile."""
    accounts = []
    for number, (_, account) in enumerate(_parsed(path, _read(path)), start=1):
        if account and account.hash:
            accounts.append(account)
        elif account:
            warn(
                f"{path}, line {number}: a SHA-256 line holds a salt and no role, so "
                f"{account.name} cannot log in; set a password with `vatp passwd`"
            )
    if not accounts:
        raise BadFile(f"{path} holds no account; add one with `vatp passwd`")
    return accounts


def find(path: Path, name: str) -> Account | None:
    """Return the account of that name, if the file has one. Raises BadFile."""
    return next((each for _, each in _entries(path) if each and each.name == name), None)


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


def update(
    path: Path, name: str, change: Callable[[Account | None], Account | None]
) -> Account | None:
    """Replace the account called ``name`` by what ``change`` makes of it; None is no account."""
    path = path.resolve()
    try:
        if not path.parent.is_dir():  # Otherwise the lock would create it.
            raise BadFile(f"cannot write {path}: there is no such directory")
        with FileLock(path.with_name(f".{path.name}.lock"), _LOCK_TIMEOUT, mode=0o600) as lock:
            _give_to_owner(lock.lock_file, path)
            new = change(find(path, name))
            lines = _changed(_entries(path), name, new)
            _replace(path, "".join(f"{line}\n" for line in lines).encode())
            return new
    except Timeout:
        raise BadFile(f"cannot write {path}: another `vatp passwd` holds its lock") from None
    except OSError as error:
        raise BadFile(f"cannot write {path}: {cause(error)}") from None


def _changed(
    entries: list[tuple[str, Account | None]], name: str, new: Account | None
) -> Iterator[str]:
    for line, old in entries:
        if not old or old.name != name:
            yield line
        elif new:
            comment = _COMMENT.search(line.strip())
            yield _line(new) + (comment[0] if comment else "")
            new = None
    if new:
        yield _line(new)


def _entries(path: Path) -> list[tuple[str, Account | None]]:
    return _parsed(path, _read(path)) if path.exists() else [(_HEADER, None)]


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
    """Decode a line as UTF-8, or else as Windows-1252. The wire reads names the same way."""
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
        if middle.upper() == Role.OBSERVER.name:
            # The salt was meant as a role, so this account must not become an admin's.
            return Account(name, Role.OBSERVER)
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
    # mkstemp gives the file mode 0600.
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        _give_to_owner(temporary, path)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def _give_to_owner(new: str, path: Path) -> None:
    """Give a new file the old one's owner, who must still read it after `sudo vatp passwd`."""
    with suppress(OSError, AttributeError):
        os.chown(new, path.stat().st_uid, path.stat().st_gid, follow_symlinks=False)
