"""``vatp send`` and ``vatp users``."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from .._client.url import URL
from .._protocol.abilities import abilities
from .._protocol.data import as_data
from .._protocol.errors import Disconnected, NotSent, Refused, TimedOut
from .._protocol.messages import EXPLANATIONS, Accepted, Action, Reason, User
from .._support.addresses import join
from .._support.text import escape
from . import common
from .common import Exit, emit, note


def _actions(url: URL, words: Sequence[str]) -> list[Action]:
    """Parse the actions. An ordinary one that the dialect lacks is left to the client."""
    known = dict.fromkeys([*Action, *abilities(url.dialect).actions])
    with suppress(ValueError):
        if known.keys() >= set(actions := [*map(Action.named, words)]):
            return actions
    choices = ", ".join(action.value for action in abilities(url.dialect).actions)
    raise click.BadParameter(f"choose from {choices or 'nothing'}", param_hint="ACTION")


@click.command()
@common.url_argument
@click.argument("words", metavar="ACTION...", nargs=-1, required=True)
@common.json_option
@common.timeout_option
@common.ca_option
def send(url: URL, words: Sequence[str], as_json: bool, timeout: float, ca: str | None) -> Exit:
    """Drive the vehicle, and stop at the first action that is refused or unconfirmed.

    An ACTION is speed-up, slow-down, turn-left, turn-right, recharge or stop; or one that
    the dialect has of its own.
    """
    actions = _actions(url, words)
    url = common.with_password(url, as_admin=True)

    async def drive(reactor: Any) -> Exit:
        client = await common.open_client(reactor, url, ca, timeout)
        try:
            for done, action in enumerate(actions, start=1):
                try:
                    _show_accepted(action, await client.send(action), as_json)
                except Refused as refused:
                    _show_refused(action, refused, as_json)
                    _note_unsent(actions[done:])
                    return Exit.FINDING
                except NotSent as error:
                    note(str(error))
                    _note_unsent(actions[done - 1 :])
                    return Exit.UNREACHABLE
                except (Disconnected, TimedOut) as error:
                    _show_unconfirmed(action, error, as_json)
                    _note_unsent(actions[done:])
                    return Exit.UNREACHABLE
            return Exit.OK
        finally:
            await client.close()

    return common.run(drive)


def _show_accepted(action: Action, accepted: Accepted, as_json: bool) -> None:
    if as_json:
        emit({"ok": True, **as_data(accepted)})
        return
    state = [f"{accepted.speed:g} km/h"] if accepted.speed is not None else []
    state += [f"heading {accepted.heading:g}°"] if accepted.heading is not None else []
    click.echo(", ".join([f"{action.value}: ok", *state]))


def _show_refused(action: Action, refused: Refused, as_json: bool) -> None:
    if as_json:
        reason = refused.reason.value
        emit({"ok": False, "action": action.value, "reason": reason, "text": str(refused)})
    else:
        click.echo(f"{action.value}: refused: {escape(str(refused))}")


def _show_unconfirmed(action: Action, error: Exception, as_json: bool) -> None:
    text = str(error)
    if text != EXPLANATIONS[Reason.UNCONFIRMED]:
        text += ", so the command may have run"
    if as_json:
        emit({"ok": None, "action": action.value, "reason": Reason.UNCONFIRMED.value, "text": text})
    else:
        click.echo(f"{action.value}: unconfirmed: {escape(text)}")


def _note_unsent(actions: list[Action]) -> None:
    if actions:
        note(f"not sent: {' '.join(action.value for action in actions)}")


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
