"""``vatp passwd``."""

from __future__ import annotations

import os
import sys
from pathlib import Path

import click

from .._protocol.messages import Role
from .._server.auth import accounts_file
from .._server.auth.accounts import Account
from .._server.auth.hashes import Argon2Hash
from .common import parsed_by

_LONGEST_PASSWORD = 1024


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.argument("user", callback=parsed_by(accounts_file.valid_name))
@click.option(
    "--role",
    type=click.Choice([role.value for role in Role], case_sensitive=False),
    help="By default a new account is an observer's, and an old one keeps its role.",
)
@click.option("--keep-password", is_flag=True, help="Change only the role.")
@click.option("--remove", is_flag=True, help="Remove the account.")
def passwd(file: Path, user: str, role: str | None, keep_password: bool, remove: bool) -> None:
    """Add, change or remove an account in an accounts file.

    The password comes from VATP_PASSWORD, else from a prompt or the first line of standard input.
    A running server reads the file again on SIGHUP.
    """
    if remove and (role or keep_password):
        raise click.UsageError("--remove takes no other option")
    existing = accounts_file.find(file, user)  # A bad file is reported before the prompt.
    hash_ = None if remove or keep_password else Argon2Hash.of(_new_password())

    def change(old: Account | None) -> Account | None:
        if old is None and hash_ is None:
            raise click.UsageError(f"{file} has no account called {user}")
        if remove:
            return None
        old = old or Account(user, Role.OBSERVER)
        new = Account(user, Role(role or old.role), hash_ or old.hash)
        if not isinstance(new.hash, Argon2Hash):
            raise click.UsageError(
                f"{user} has a SHA-256 line, which holds no role: set a password"
            )
        return new

    change(existing)  # This raises any usage error before a file is created.
    if new := accounts_file.update(file, user, change):
        click.echo(f"{'Changed' if existing else 'Added'} {user}, an {new.role.value}.")
    else:
        click.echo(f"Removed {user}.")


def _new_password() -> str:
    password = os.environ.get("VATP_PASSWORD")
    if password is None and sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    elif password is None:
        line = sys.stdin.buffer.readline(4 * _LONGEST_PASSWORD)
        password = line.decode("utf-8-sig", errors="surrogateescape").rstrip("\r\n")
    if not password or password != password.strip() or not password.isprintable():
        raise click.UsageError(
            "the password must be printable UTF-8 text, not empty and with no space at either end, "
            "or no line could carry it"
        )
    if len(password.encode()) > _LONGEST_PASSWORD:
        raise click.UsageError(f"the password must be at most {_LONGEST_PASSWORD} bytes")
    return password
