"""``vatp watch``."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from math import inf
from typing import Any

import click

from .._client.url import URL
from .._protocol.data import as_data
from .._protocol.errors import TimedOut, VATPError
from .._protocol.messages import Telemetry
from .._support.text import escape
from . import common
from .common import emit, note

_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_BAR = 20
_COLUMNS = ("speed", "battery", "temperature", "heading", "timestamp")


@click.command()
@common.url_argument
@common.json_option
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Stop after N readings.")
@click.option("--udp", is_flag=True, help="Read telemetry from UDP datagrams too.")
@common.seconds_option("--interval", None, "How often readings are due. [default: 10; polling, 1]")
@common.timeout_option
@common.ca_option
def watch(
    url: URL,
    as_json: bool,
    as_csv: bool,
    count: int | None,
    udp: bool,
    interval: float | None,
    timeout: float,
    ca: str | None,
) -> None:
    """Show telemetry as it comes, and reconnect if need be."""
    if as_json and as_csv:
        raise click.UsageError("choose one of --json and --csv")
    url = common.with_password(url, as_admin=False)

    async def follow(reactor: Any) -> None:
        view: Lines | Panel
        if as_json or as_csv or not sys.stdout.isatty():
            view = Lines(_json if as_json else _csv if as_csv else _plain)
        else:
            view = Panel(str(url), reactor.seconds)
        client = await common.open_client(
            reactor, url, ca, timeout, udp=udp, on_status=view.status, poll_interval=interval or 1
        )
        try:
            if as_csv:
                click.echo(",".join(_COLUMNS))
            stream = client.telemetry(timeout=1)
            shown, silence_timeout, last = 0, 1.5 * (interval or 10) + 1, reactor.seconds()
            while shown != count:
                with suppress(TimedOut):
                    view.show(await stream.get())
                    shown, last = shown + 1, reactor.seconds()
                if not client.connected:
                    last = reactor.seconds()  # The lost connection has been reported already.
                elif reactor.seconds() - last > silence_timeout:
                    note(f"no reading has come for {silence_timeout:g} s; {_why_not(url, udp)}")
                    silence_timeout = inf
                view.refresh()
        finally:
            await client.close()

    common.run(follow)


def _why_not(url: URL, udp: bool) -> str:
    if url.dialect.rules.datagrams and not udp:
        return "if the server sends them by UDP, say --udp"
    return "still waiting"


def _json(reading: Telemetry) -> None:
    emit(as_data(reading))


def _csv(reading: Telemetry) -> None:
    # Only numbers and a time, so there is nothing to quote.
    values = map(as_data(reading).get, _COLUMNS)
    click.echo(",".join("" if value is None else str(value) for value in values))


def _plain(reading: Telemetry) -> None:
    time = (reading.timestamp or datetime.now().astimezone()).astimezone()
    values = (f"{name.lower()} {value}" for name, value in readable(reading).items())
    click.echo(f"{time:%H:%M:%S}  " + "  ".join(values))


def readable(reading: Telemetry) -> dict[str, str]:
    temperature = "-" if reading.temperature is None else f"{reading.temperature:.1f} °C"
    heading = reading.heading
    extras = {escape(name): escape(str(value)) for name, value in (reading.extras or {}).items()}
    return {
        "Speed": f"{reading.speed:.1f} km/h",
        "Battery": f"{reading.battery:g} %",
        "Temperature": temperature,
        "Heading": "-" if heading is None else f"{heading:g}° {_POINTS[round(heading / 45) % 8]}",
    } | extras


class Lines:
    """A line for each reading, with news of the connection on standard error."""

    def __init__(self, show: Callable[[Telemetry], None]) -> None:
        self.show = show
        self._error: str | None = None

    def status(self, error: VATPError | None) -> None:
        problem = str(error) if error else None
        if problem != self._error:
            note(f"{problem}; reconnecting" if problem else "reconnected")
        self._error = problem

    def refresh(self) -> None:
        """Lines stay as they were written."""


class Panel:
    """The latest reading, redrawn in place."""

    def __init__(self, title: str, now: Callable[[], float]) -> None:
        self._title = title
        self._now = now
        self._reading: Telemetry | None = None
        self._read_at = 0.0
        self._error: VATPError | None = None
        self._height = 0
        self._notes = 0

    def show(self, reading: Telemetry) -> None:
        self._reading, self._read_at = reading, self._now()

    def status(self, error: VATPError | None) -> None:
        self._error = error
        self.refresh()

    def refresh(self) -> None:
        rows = [self._title, ""]
        if self._reading:
            filled = round(self._reading.battery / 100 * _BAR)
            for name, value in readable(self._reading).items():
                bar = "█" * filled + "░" * (_BAR - filled) if name == "Battery" else ""
                rows.append(f"  {name:<13}{value:<12}{bar}")
            rows += ["", f"Read {self._now() - self._read_at:.0f} s ago. Ctrl-C quits."]
        else:
            rows.append("Waiting for the first reading. Ctrl-C quits.")
        if self._error:
            rows += ["Reconnecting, after this:", escape(str(self._error))]
        # A row that wraps would make the panel's height wrong.
        width = shutil.get_terminal_size().columns - 1
        if self._notes != common.notes_made():  # A note below the panel must stay on the screen.
            self._notes, self._height = common.notes_made(), 0
        erase = f"\x1b[{self._height}F\x1b[J" if self._height else ""
        click.echo(erase + "\n".join(row[:width].rstrip() for row in rows))
        self._height = len(rows)
