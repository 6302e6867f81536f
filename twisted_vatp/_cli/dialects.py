"""``vatp dialects``."""

from __future__ import annotations

from pathlib import Path
from typing import Any, BinaryIO

import click

from .._protocol.abilities import abilities, can_ask, spell
from .._protocol.interfaces import IDialect, framing_of
from .._protocol.messages import (
    Observe,
)
from .._protocol.readings import ReadingFitter, as_received, names_in
from .._protocol.registry import dialect_names, get_dialect
from .._protocol.samples import SAMPLE_READING
from .._support.text import escape, show
from ..tables._dialect import tables_of
from .common import Exit, dialect_option, emit, json_option, note
from .new_dialect import write_draft, write_starter


@click.command()
@json_option
@click.option(
    "--new",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a starter file for a dialect of your own.",
)
@click.option(
    "--from",
    "recording",
    type=click.File("rb"),
    metavar="FILE",
    help="With --new: draft the table from this file of vatp record.",
)
@click.option(
    "--login",
    metavar="USER:PASSWORD",
    help="With --from: the admin's account in the recording. With no user, :PASSWORD.",
)
@dialect_option("--laws", help="Hold this dialect to the laws that every dialect must keep.")
@dialect_option("--rows", help="Show the shape in which each row of this table is read.")
def dialects(
    as_json: bool,
    new: Path | None,
    recording: BinaryIO | None,
    login: str | None,
    laws: IDialect | None,
    rows: IDialect | None,
) -> Exit:
    """List the installed dialects, and what each can do; or start or test your own."""
    if len([option for option in (new, laws, rows) if option]) > 1:
        raise click.UsageError("choose one of --new, --laws and --rows")
    if (recording and not new) or (login is not None and not recording):
        raise click.UsageError("--from goes with --new=FILE, and --login with --from")
    if new and recording:
        return write_draft(new, recording, login)
    if new:
        write_starter(new)
    elif rows:
        _show_rows(rows)
    elif laws:
        return _check_laws(laws)
    else:
        for name in dialect_names():
            try:
                facts = facts_about(get_dialect(name))
            except Exception as error:
                note(f"the dialect {name} cannot be described: {type(error).__name__}: {error}")
            else:
                (emit if as_json else _describe)(facts)
    return Exit.OK


def _describe(facts: dict[str, Any]) -> None:
    click.echo(escape(f"{facts['name']}: {facts['description']}".removesuffix(": ")))
    for topic in ("telemetry", "actions", "features"):
        click.echo(f"  {topic:<10} {', '.join(facts[topic]) or '-'}")
    click.echo(f"  {'example':<10} {facts['example'] or '-'}")


def facts_about(dialect: IDialect) -> dict[str, Any]:
    rules, able = dialect.rules, abilities(dialect)
    needs_no_login = not rules.login_first and (able.subscribes or able.polls)
    features = {
        "anonymous-watching": rules.watch_on_connect
        or needs_no_login
        or can_ask(dialect, Observe("anon")),
        "user-names": able.names_users,
        "user-list": able.lists_users,
        "tokens": able.issues_tokens,
        "ping": able.pings,
        "polling": able.polls,
        "udp": rules.datagrams or rules.udp_port,
    }
    sample = ReadingFitter(dialect).fit(SAMPLE_READING)
    example = spell(dialect.server_codec(), sample) or b""
    return {
        "name": dialect.name,
        "description": str(dialect.description),
        "telemetry": names_in(as_received(dialect, sample)),
        "actions": [action.value for action in able.actions]
        + [f"{action.value}=VALUE" for action in able.value_actions],
        "features": [name for name, present in features.items() if present],
        "example": show(framing_of(dialect, "server").trim(example)),
    }


def _show_rows(dialect: IDialect) -> None:
    if not (tables := tables_of(dialect)):
        raise click.UsageError(f"{dialect.name} is written by hand, and has no rows")
    for sender, table in tables.items():
        click.echo("requests" if sender == "client" else "replies")
        for row in table.rows:
            if not row.source.is_generated:
                kind = row.kind.__name__ if row.kind else "-"
                click.echo(f"  {kind:<13}{row.describe_shape():<15} {row.source.text!r}")


def _check_laws(dialect: IDialect) -> Exit:
    try:
        from ..testing import check_dialect
    except ImportError:
        raise click.UsageError("--laws needs the fuzz extra: twisted-vatp[fuzz]") from None
    try:
        check_dialect(dialect)
    except AssertionError as broken:
        click.echo(escape(f"{dialect.name} breaks a law. {broken}"))
        return Exit.FINDING
    click.echo(f"{dialect.name} keeps the laws.")
    return Exit.OK
