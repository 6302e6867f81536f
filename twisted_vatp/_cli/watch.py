"""``vatp watch``."""

from __future__ import annotations

import shutil
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from math import inf
from typing import Any

import click
from twisted.internet.defer import Deferred

from .._client.client import Client
from .._client.url import URL
from .._protocol.data import as_data, as_record
from .._protocol.errors import TimedOut, VATPError
from .._protocol.messages import Alert, Telemetry
from .._support.text import escape
from . import common
from .common import emit, note

_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_BAR = 20
_ALERTS_SHOWN = 5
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
            formats = (_json, _json_alert) if as_json else (_csv, _note_alert) if as_csv else None
            view = Lines(*formats or (_plain, _plain_alert))
        else:
            view = Panel(str(url), reactor.seconds)
        client = await common.open_client(
            reactor, url, ca, timeout, udp=udp, on_status=view.status, poll_interval=interval or 1
        )
        try:
            if as_csv:
                click.echo(",".join(_COLUMNS))
            Deferred.fromCoroutine(_show_alerts(client, view))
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


async def _show_alerts(client: Client, view: Lines | Panel) -> None:
    with suppress(VATPError, BrokenPipeError):  # The loop over the readings meets those too.
        async for alert in client.alerts():
            view.alert(alert)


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


def _json_alert(alert: Alert) -> None:
    emit(as_record(alert))


def _note_alert(alert: Alert) -> None:
    note(_in_words(alert))


def _plain_alert(alert: Alert) -> None:
    click.echo(f"{datetime.now().astimezone():%H:%M:%S}  {_in_words(alert)}")


def _in_words(alert: Alert) -> str:
    extras = [f"{name} {value}" for name, value in (alert.extras or {}).items()]
    return escape("  ".join(filter(None, ["alert:", alert.text, *extras])))


def readable(reading: Telemetry) -> dict[str, str]:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else form.format(value)

    point = _POINTS[round((reading.heading or 0) / 45) % 8]
    extras = {escape(name): escape(str(value)) for name, value in (reading.extras or {}).items()}
    return {
        "Speed": shown(reading.speed, "{:.1f} km/h"),
        "Battery": shown(reading.battery, "{:g} %"),
        "Temperature": shown(reading.temperature, "{:.1f} °C"),
        "Heading": shown(reading.heading, "{:g}° " + point),
    } | extras


class Lines:
    """A line for each reading, with news of the connection on standard error."""

    def __init__(self, show: Callable[[Telemetry], None], alert: Callable[[Alert], None]) -> None:
        self.show = show
        self.alert = alert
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
        self._alerts: deque[str] = deque(maxlen=_ALERTS_SHOWN)
        self._read_at = 0.0
        self._error: VATPError | None = None
        self._height = 0
        self._notes = 0

    def show(self, reading: Telemetry) -> None:
        self._reading, self._read_at = reading, self._now()

    def alert(self, alert: Alert) -> None:
        self._alerts.append(f"{datetime.now().astimezone():%H:%M:%S}  {_in_words(alert)}")
        self.refresh()

    def status(self, error: VATPError | None) -> None:
        self._error = error
        self.refresh()

    def refresh(self) -> None:
        rows = [self._title, ""]
        if self._reading:
            battery = self._reading.battery
            filled = round((battery or 0) / 100 * _BAR)
            for name, value in readable(self._reading).items():
                has_a_bar = name == "Battery" and battery is not None
                bar = "█" * filled + "░" * (_BAR - filled) if has_a_bar else ""
                rows.append(f"  {name:<13}{value:<12}{bar}")
            rows += ["", f"Read {self._now() - self._read_at:.0f} s ago. Ctrl-C quits."]
        else:
            rows.append("Waiting for the first reading. Ctrl-C quits.")
        rows += self._alerts
        if self._error:
            rows += ["Reconnecting, after this:", escape(str(self._error))]
        # A row that wraps would make the panel's height wrong.
        width = shutil.get_terminal_size().columns - 1
        if self._notes != common.notes_made():  # A note below the panel must stay on the screen.
            self._notes, self._height = common.notes_made(), 0
        erase = f"\x1b[{self._height}F\x1b[J" if self._height else ""
        click.echo(erase + "\n".join(row[:width].rstrip() for row in rows))
        self._height = len(rows)
