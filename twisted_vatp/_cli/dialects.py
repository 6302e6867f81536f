"""``vatp dialects``."""

from __future__ import annotations

from typing import Any

import click

from .._support.text import show
from .._wire.abilities import SAMPLE_READING, as_received, can_ask, has_tokens, names_users
from .._wire.data import as_data
from .._wire.interfaces import IDialect
from .._wire.messages import Action, Command, ListUsers, Observe, Ping, Subscribe
from .._wire.registry import dialect_names, get_dialect
from .common import emit, json_option


@click.command()
@json_option
def dialects(as_json: bool) -> None:
    """List the installed dialects, and what each can do."""
    for dialect in map(get_dialect, dialect_names()):
        facts = _facts(dialect)
        if as_json:
            emit(facts)
            continue
        click.echo(f"{dialect.name}: {dialect.description}")
        for topic in ("telemetry", "actions", "features"):
            click.echo(f"  {topic:<10} {', '.join(facts[topic])}")
        click.echo(f"  {'example':<10} {facts['example']}")


def _facts(dialect: IDialect) -> dict[str, Any]:
    anonymous = any(can_ask(dialect, request) for request in (Observe("anon"), Subscribe()))
    features = {
        "anonymous-watching": anonymous or dialect.rules.watch_on_connect,
        "user-names": names_users(dialect),
        "user-list": can_ask(dialect, ListUsers()),
        "tokens": has_tokens(dialect),
        "ping": can_ask(dialect, Ping()),
        "udp": dialect.rules.datagrams,
    }
    carried = as_data(as_received(dialect, SAMPLE_READING))
    return {
        "name": dialect.name,
        "description": dialect.description,
        "telemetry": [name for name, value in carried.items() if value is not None],
        "actions": [action.value for action in Action if can_ask(dialect, Command(action))],
        "features": [name for name, present in features.items() if present],
        "example": show(dialect.server_codec().encode(SAMPLE_READING), dialect.delimiter),
    }
