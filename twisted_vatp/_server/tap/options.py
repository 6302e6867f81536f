"""The command line of ``twistd vatp``."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Sequence
from ipaddress import ip_network
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.endpoints import quoteStringArgument
from twisted.python import usage

from ..._protocol.errors import VATPError
from ..._protocol.interfaces import IDialect
from ..._protocol.loading import load_dialect
from ..._protocol.registry import bundled_dialects, get_dialect
from ..auth.accounts import DEMO_PASSWORDS

Number = TypeVar("Number", int, float)

DEMO_HINT = "Demo accounts: " + "; ".join(
    f"{role.value}s " + ", ".join(f"{name}/{password}" for name, password in passwords.items())
    for role, passwords in DEMO_PASSWORDS.items()
)
_VEHICLE_OPTIONS = ("battery", "recharge", "max-speed", "speed-step")
_NEEDS = {
    "upstream-ca": "upstream",
    "edge-name": "upstream",
    "publish-ca": "publish",
    "upstream-cert": "upstream",
    "upstream-key": "upstream-cert",
    "publish-cert": "publish",
    "publish-key": "publish-cert",
    "take-commands": "publish",
    "plain-commands": "take-commands",
    "trusted-proxy": "web",
}


def refuse(problem: object) -> SystemExit:
    """Make a one-line exit. twistd would show its whole help, or a traceback, for an error."""
    return SystemExit(f"vatp: {problem}")


class Options(usage.Options):
    synopsis = "[options] [PORT [LOGFILE]]"
    longdesc = f"Serve one vehicle's telemetry and commands in one or more dialects.\n\n{DEMO_HINT}"

    optFlags: ClassVar = [
        ["udp", None, "Send telemetry by UDP in the dialects that can."],
        ["rough", None, "Cut, join and interleave lines as TCP may, to try a client."],
        ["take-commands", None, "Obey the commands that come from the broker of --publish."],
        ["plain-commands", None, "Also obey those with no ticket, such as a button's speed-up."],
        ["demo-accounts", None, "Allow the demo accounts beyond loopback."],
    ]
    optParameters: ClassVar = [
        ["dialect", None, None, "A name from `vatp dialects`, or all. [default: rfc]"],
        ["port", None, None, "The TCP port; with --dialect=all, the first. [default: 8080]"],
        ["interface", None, None, "The IP address to listen on. [default: 127.0.0.1]"],
        ["interval", None, None, "Seconds between readings. [default: 10]"],
        ["battery", None, None, "The charge at the start, in percent. [default: 100]"],
        ["recharge", None, None, "The percent gained for each 10 s at rest. [default: 0]"],
        ["max-speed", None, None, "The top speed, in km/h. [default: 100]"],
        ["speed-step", None, None, "What one command adds or takes, in km/h. [default: 10]"],
        ["seed", None, None, "Makes the temperature and --rough repeatable."],
        ["log", None, None, "A file for the audit log. [default: twistd's own log]"],
        ["accounts", None, None, "A file of accounts, made by `vatp passwd`."],
        ["tokens", None, None, "A file that keeps tokens across restarts."],
        ["max-connections", None, None, "The most clients. [default: all that fit]"],
        ["max-per-address", None, None, "The most clients from one address. [default: no limit]"],
        ["upstream", None, None, "The URL of a server or broker to relay instead of simulating."],
        ["upstream-ca", None, None, "A PEM file of the CAs to trust for the upstream."],
        ["upstream-cert", None, None, "A PEM file of our certificate for an mqtts upstream."],
        ["upstream-key", None, None, "Its key, unless that is in the same file."],
        ["edge-name", None, None, "What the vehicle's log calls this edge. [default: HOST-PID]"],
        ["publish", None, None, "mqtt://HOST/PREFIX, where the vehicle is published."],
        ["publish-ca", None, None, "A PEM file of the CAs to trust for that broker."],
        ["publish-cert", None, None, "A PEM file of our certificate for that broker."],
        ["publish-key", None, None, "Its key, unless that is in the same file."],
        ["web", None, None, "A port on loopback, or any endpoint, for the dashboard."],
    ]

    opt_h = usage.Options.opt_help

    def __init__(self) -> None:
        super().__init__()
        self["trusted-proxy"] = []
        self._listen: list[str] = []
        self._loaded: dict[str, IDialect] = {}

    def opt_load(self, path: str) -> None:
        """A Python file with a dialect of your own, which becomes the default. Repeatable."""
        dialect = load_dialect(path)
        self._loaded[dialect.name] = dialect

    def opt_listen(self, value: str) -> None:
        """DIALECT=ENDPOINT, such as rfc=tcp:8080. Repeatable; replaces --dialect and --port."""
        self._listen.append(value)

    def opt_trusted_proxy(self, value: str) -> None:
        """An address or network whose X-Forwarded-For the dashboard believes. Repeatable."""
        try:
            self["trusted-proxy"].append(ip_network(value, strict=False))
        except ValueError:
            raise usage.UsageError(
                f"--trusted-proxy must be an IP address or network, not {value!r}"
            ) from None

    def parseOptions(self, options: Sequence[str] | None = None) -> None:
        try:
            super().parseOptions(options)
        except (usage.UsageError, VATPError) as error:
            raise refuse(error) from None

    def parseArgs(self, *arguments: str) -> None:
        if len(arguments) > 2:
            raise usage.UsageError("expected at most PORT and LOGFILE after the options")
        for name, value in zip(("port", "log"), arguments, strict=False):
            if value.startswith("--"):
                raise usage.UsageError("options go before PORT and LOGFILE")
            if self[name] is not None:
                raise usage.UsageError(f"--{name} is given twice: as an option and an argument")
            self[name] = value

    def postOptions(self) -> None:
        self._refuse_together("upstream", *_VEHICLE_OPTIONS)
        if not self["rough"]:
            self._refuse_together("upstream", "seed")
        self._refuse_together("accounts", "demo-accounts")
        for option, needed in _NEEDS.items():
            if self[option] and not self[needed]:
                raise usage.UsageError(f"--{option} needs --{needed}")
        if self["edge-name"] and not re.fullmatch(r"[\w.-]{1,64}", self["edge-name"]):
            raise usage.UsageError("--edge-name is 1 to 64 letters, digits and _ . -")
        self._parse_number("interval", float, 0.001, 86400, default=10.0)
        self._parse_number("battery", int, 0, 100, default=100)
        self._parse_number("recharge", float, 0, 100, default=0.0)
        self._parse_number("max-speed", float, 0.1, 10_000, default=100.0)
        self._parse_number("speed-step", float, 0.1, 10_000, default=10.0)
        self._parse_number("seed", int, -math.inf, math.inf)
        self._parse_number("max-connections", int, 1, math.inf)
        self._parse_number("max-per-address", int, 1, math.inf)
        for name in ("log", "accounts", "tokens"):
            if self[name] is not None:
                if self.parent is not None and self.parent.get("chroot"):
                    raise usage.UsageError(
                        f"--{name} cannot be used with --chroot, which hides the file once the "
                        "server runs; use a container, or systemd's RootDirectory="
                    )
                # twistd changes directory later.
                self[name] = Path(os.path.expanduser(self[name])).absolute()
        self["listen"] = self._explicit_listeners() if self._listen else self._port_listeners()
        if self["udp"] and not any(
            dialect.rules.datagrams or dialect.rules.udp_port for dialect, _ in self["listen"]
        ):
            raise usage.UsageError("--udp: none of the dialects served sends telemetry by UDP")
        if self["web"] is not None and ":" not in self["web"]:
            self._parse_number("web", int, 0, 65535)
            self["web"] = _tcp(self["web"], "127.0.0.1")

    def _refuse_together(self, first: str, *others: str) -> None:
        for other in others:
            if self[first] and self[other]:
                raise usage.UsageError(f"--{first} and --{other} cannot be used together")

    def _parse_number(
        self,
        name: str,
        kind: Callable[[str], Number],
        low: float,
        high: float,
        default: Any = None,
    ) -> None:
        text = self[name]
        try:
            self[name] = default if text is None else kind(text)
            if text is None or low <= self[name] <= high:
                return
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        if math.isfinite(low):
            what += f" from {low:g}" + (f" to {high:g}" if math.isfinite(high) else " up")
        raise usage.UsageError(f"--{name} must be {what}, not {text!r}")

    def _explicit_listeners(self) -> list[tuple[IDialect, str]]:
        for name in ("dialect", "port", "interface"):
            if self[name] is not None:
                raise usage.UsageError(f"--listen replaces --{name}; give one or the other")
        listeners = []
        for value in self._listen:
            name, _, description = value.partition("=")
            if ":" in name or ":" not in description:
                raise usage.UsageError(f"--listen looks like rfc=tcp:8080, not {value!r}")
            listeners.append((get_dialect(name), description))
        return listeners

    def _port_listeners(self) -> list[tuple[IDialect, str]]:
        if self["dialect"] == "all":
            dialects = [*bundled_dialects(), *self._loaded.values()]
        elif self["dialect"] is None:
            dialects = list(self._loaded.values()) or bundled_dialects()[:1]
        else:
            dialects = [get_dialect(self["dialect"])]
        self._parse_number("port", int, 0, 65536 - len(dialects), default=8080)
        interface = (self["interface"] or "localhost").strip("[]")
        interface = "127.0.0.1" if interface == "localhost" else interface
        if not (isIPAddress(interface) or isIPv6Address(interface)):
            raise usage.UsageError(f"--interface must be an IP address, not {interface!r}")
        return [
            (dialect, _tcp(self["port"] and self["port"] + offset, interface))
            for offset, dialect in enumerate(dialects)
        ]


def _tcp(port: int, interface: str) -> str:
    return f"tcp:{port}:interface={quoteStringArgument(interface)}"
