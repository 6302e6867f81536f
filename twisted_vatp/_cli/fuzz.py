"""``vatp fuzz``."""

from __future__ import annotations

import secrets
from collections import Counter
from pathlib import Path
from typing import Any

import click
from attrs import evolve

from .._client.url import URL
from .._support.addresses import is_loopback
from .._support.text import escape, quote
from .._tools.fuzz.campaign import Campaign, Counterexample
from .._tools.fuzz.conversation import Conversation
from . import common
from .common import Exit, emit, note


@click.command()
@common.url_argument
@common.seconds_option("--seconds", 30, "How long to search. Shrinking may take a minute more.")
@click.option("--seed", type=int, help="Play the same conversations as an earlier run.")
@common.run_option
@common.start_timeout_option
@click.option(
    "--replay",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Play a saved conversation instead.",
)
@click.option(
    "--save",
    type=click.Path(exists=True, file_okay=False, writable=True, path_type=Path),
    default=".",
    help="The directory for the conversations of findings.",
)
@click.option("--remote", is_flag=True, help="Allow a host that is not loopback.")
@common.json_option
@common.seconds_option("--timeout", 3, "How long a silence counts as a hang.")
@common.ca_option
def fuzz(
    url: URL,
    seconds: float,
    seed: int | None,
    command: str | None,
    start_timeout: float,
    replay: Path | None,
    save: Path,
    remote: bool,
    as_json: bool,
    timeout: float,
    ca: str | None,
) -> Exit:
    """Play generated conversations against your own server.

    Finds crashes, hangs, replies outside the dialect's grammar, and commands obeyed without a
    login. With an admin's credentials in the URL it reaches further, and drives the vehicle.
    """
    if not (remote or is_loopback(url.host)):
        raise click.UsageError(
            f"{url.host} is not loopback, and fuzzing can crash a server; "
            "if it is yours, say --remote"
        )
    url = common.with_password(url, as_admin=False)
    saved = Conversation.load(replay, url.dialect.name) if replay else None
    if saved and saved.needs_a_login and url.password is None:
        raise click.UsageError(f"{replay} begins with a login, so the URL needs credentials")
    chosen = secrets.randbelow(1_000_000) if seed is None else seed

    async def play(reactor: Any) -> Exit:
        async with common.under_test(reactor, url, ca, timeout, command, start_timeout) as server:
            campaign = Campaign(server)
            if at_the_start := await campaign.prepare():
                _show(at_the_start, None, as_json)
                return Exit.FINDING
            if saved is None:
                return await search(campaign)
            findings = await campaign.play(saved)
            for finding in findings:
                _show(evolve(finding, repeats=True), replay, as_json)
            note(f"{len(findings)} finding(s) in the replay")
            return Exit.FINDING if findings else Exit.OK

    async def search(campaign: Campaign) -> Exit:
        note(f"fuzzing {url} for {seconds:g} s with --seed={chosen}")
        found: Counter[str] = Counter()
        async for finding in campaign.run(chosen, seconds):
            found[kind := finding.kind] += 1
            path = save / f"vatp-{kind}-{chosen}{f'-{found[kind]}' * (found[kind] > 1)}.json"
            finding.conversation.save(path, url.dialect.name)
            _show(finding, path, as_json)
        click.echo(f"{campaign.played} conversations, {found.total()} finding(s)", err=as_json)
        return Exit.FINDING if found else Exit.OK

    return common.run(play)


def _show(finding: Counterexample, path: Path | None, as_json: bool) -> None:
    conversation = finding.conversation
    if as_json:
        data = {"finding": finding.kind, "why": finding.why, "file": path and str(path)}
        emit(data | {"repeats": finding.repeats} | conversation.as_data())
        return
    click.echo(f"{finding.kind}: {escape(finding.why)}")
    if conversation.earlier:
        click.echo(
            f"  after {len(conversation.earlier)} other conversations, which are in the file"
        )
    steps = ["(a good login)"] if conversation.login else []
    for step in steps + [quote(packet) for packet in conversation.packets]:
        click.echo(f"  sent {step}")
    if conversation.leaves:
        click.echo("  closed without reading the replies")
    if finding.repeats is False:
        click.echo("  it does not repeat: timing, or the clients before this one, played a part")
    elif finding.repeats is None and path:
        click.echo("  not replayed, since the server no longer serves")
    if path:
        click.echo(f"  play it again with --replay={path}")
