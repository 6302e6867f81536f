"""The SQLite file of tokens. Its format is in docs/security.md. Every call here blocks."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from ..._protocol.errors import BadFile
from ..._support.outage import cause

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"VATP", "big")
_SCHEMA = f"""
BEGIN;
CREATE TABLE tokens (
    digest BLOB PRIMARY KEY,
    account TEXT NOT NULL,
    stamp BLOB NOT NULL,
    expires REAL NOT NULL
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Grant(NamedTuple):
    account: str
    stamp: bytes
    expires: float


class TokenFile:
    """The file is opened anew for each call, since a SQLite connection must not cross a fork."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def load(self) -> dict[bytes, Grant]:
        """Every grant by its token's digest, oldest first. Raises BadFile."""
        with self._transaction() as database:
            rows = database.execute(
                "SELECT digest, account, stamp, expires FROM tokens ORDER BY expires, rowid"
            )
            return {digest: Grant(*grant) for digest, *grant in rows}

    def save(self, changes: Mapping[bytes, Grant | None]) -> None:
        """Add grants, and delete those that are None. Raises BadFile."""
        with self._transaction() as database:
            for digest, grant in changes.items():
                if grant:
                    database.execute("REPLACE INTO tokens VALUES (?, ?, ?, ?)", (digest, *grant))
                else:
                    database.execute("DELETE FROM tokens WHERE digest = ?", (digest,))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            os.close(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600))
            with closing(sqlite3.connect(self.path, timeout=1)) as database, database:
                _prepare(database)
                yield database
        except (OSError, sqlite3.Error) as error:
            raise BadFile(f"cannot use {self.path}: {cause(error)}") from None


def _prepare(database: sqlite3.Connection) -> None:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    is_empty = database.execute("SELECT 1 FROM sqlite_master").fetchone() is None
    if is_empty and not application and not version:
        database.executescript(_SCHEMA)
    elif application != _APPLICATION_ID:
        raise sqlite3.DatabaseError("it is another program's database")
    elif version != FORMAT_VERSION:
        raise sqlite3.DatabaseError(
            f"it has format version {version} and this release reads {FORMAT_VERSION}"
        )
