"""``vatp send`` and ``vatp users``."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from .._client.url import URL
from .._protocol.abilities import abilities, can_ask
from .._protocol.client_connection import require_sendable
from .._protocol.data import as_data
from .._protocol.errors import Disconnected, NotSent, ProtocolError, Refused, TimedOut
from .._protocol.interfaces import IDialect
from .._protocol.messages import (
    EXPLANATIONS,
    Accepted,
    Action,
    Command,
    Reason,
    User,
    values_spelled,
)
from .._support.addresses import join
from .._support.text import escape
from . import common
from .common import Exit, emit, note


def _command(dialect: IDialect, word: str) -> Command:
    """Parse ``ACTION`` or ``ACTION=VALUE``. What the dialect cannot say is left to the client."""
    name, sign, text = word.partition("=")
    able = abilities(dialect)
    with suppress(ValueError):
        if (action := Action.named(name)) in (*Action, *able.actions, *able.value_actions):
            commands = [Command(action, value) for value in values_spelled(text)]
            sendable = (each for each in commands if can_ask(dialect, each))
            return next(sendable, commands[0]) if sign else Command(action)
    choices = [each.value for each in able.actions]
    choices += [f"{each.value}=VALUE" for each in able.value_actions]
    raise click.BadParameter(f"choose from {', '.join(choices) or 'nothing'}", param_hint="ACTION")


def _as_typed(command: Command) -> str:
    return escape(command.action.value + ("" if command.value is None else f"={command.value}"))


@click.command()
@common.url_argument
@click.argument("words", metavar="ACTION...", nargs=-1, required=True)
@common.json_option
@common.timeout_option
@common.ca_option
def send(url: URL, words: Sequence[str], as_json: bool, timeout: float, ca: str | None) -> Exit:
    """Drive the vehicle, and stop at the first action that is refused or unconfirmed.

    An ACTION is speed-up, slow-down, turn-left, turn-right, recharge or stop; or one that
    the dialect has of its own. A value follows an equals sign, as in set-speed=40.
    """
    commands = [_command(url.dialect, word) for word in words]
    for command in commands:
        if command.value is not None or command.action in abilities(url.dialect).value_actions:
            try:
                require_sendable(url.dialect, command)
            except ProtocolError as error:
                raise click.BadParameter(str(error), param_hint=_as_typed(command)) from None
    url = common.with_password(url, as_admin=True)

    async def drive(reactor: Any) -> Exit:
        client = await common.open_client(reactor, url, ca, timeout)
        try:
            for done, command in enumerate(commands, start=1):
                try:
                    accepted = await client.send(command.action, command.value)
                    _show_accepted(command, accepted, as_json)
                except Refused as refused:
                    _show_refused(command, refused, as_json)
                    _note_unsent(commands[done:])
                    return Exit.FINDING
                except NotSent as error:
                    note(str(error))
                    _note_unsent(commands[done - 1 :])
                    return Exit.UNREACHABLE
                except (Disconnected, TimedOut) as error:
                    _show_unconfirmed(command, error, as_json)
                    _note_unsent(commands[done:])
                    return Exit.UNREACHABLE
            return Exit.OK
        finally:
            await client.close()

    return common.run(drive)


def _show_accepted(command: Command, accepted: Accepted, as_json: bool) -> None:
    if as_json:
        emit({"ok": True, **as_data(command), **as_data(accepted)})
        return
    state = [f"{accepted.speed:g} km/h"] if accepted.speed is not None else []
    state += [f"heading {accepted.heading:g}°"] if accepted.heading is not None else []
    click.echo(", ".join([f"{_as_typed(command)}: ok", *state]))


def _show_refused(command: Command, refused: Refused, as_json: bool) -> None:
    if as_json:
        reason = refused.reason.value
        emit({"ok": False, **as_data(command), "reason": reason, "text": str(refused)})
    else:
        click.echo(f"{_as_typed(command)}: refused: {escape(str(refused))}")


def _show_unconfirmed(command: Command, error: Exception, as_json: bool) -> None:
    text = str(error)
    if text != EXPLANATIONS[Reason.UNCONFIRMED]:
        text += ", so the command may have run"
    if as_json:
        emit({"ok": None, **as_data(command), "reason": Reason.UNCONFIRMED.value, "text": text})
    else:
        click.echo(f"{_as_typed(command)}: unconfirmed: {escape(text)}")


def _note_unsent(commands: list[Command]) -> None:
    if commands:
        note(f"not sent: {' '.join(map(_as_typed, commands))}")


@click.command()
@common.url_argument
@common.json_option
@common.timeout_option
@common.ca_option
def users(url: URL, as_json: bool, timeout: float, ca: str | None) -> None:
    """List who receives telemetry, oldest first."""
    url = common.with_password(url, as_admin=True)

    async def ask(reactor: Any) -> None:
        client = await common.open_client(reactor, url, ca, timeout)
        try:
            listed = await client.users()
        finally:
            await client.close()
        for user in listed:
            if as_json:
                emit(as_data(user))
            else:
                click.echo(describe_user(user))
        if listed.count is not None and not listed.users:
            click.echo(
                json.dumps({"count": listed.count}) if as_json else f"{listed.count} connected"
            )
        elif listed.count is not None and listed.count > len(listed):
            note(f"the server has {listed.count} users, and listed the first {len(listed)}")

    common.run(ask)


def describe_user(user: User) -> str:
    """The columns that the dialect has."""
    address = user.host if user.port is None else join(user.host or "", user.port)
    columns = [f"{escape(address):<22}"] if address else []
    columns += [f"{user.role.value:<9}"] if user.role else []
    return " ".join([*columns, escape(user.name or "")]).rstrip() or "anon"
