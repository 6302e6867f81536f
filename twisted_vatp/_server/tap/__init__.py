"""``twistd vatp``: the options, and the services that they describe."""

from __future__ import annotations

import secrets
import sys
from functools import partial
from typing import Any

from twisted.application.service import MultiService, Service

from ..._protocol.errors import VATPError
from ..._support.clock import steady
from ..audit_log import AuditLog, LogFile
from ..auth import accounts_file
from ..auth.accounts import Accounts, demo_accounts
from ..auth.authenticator import Authenticator
from ..auth.token_file import TokenFile
from ..auth.tokens import Tokens
from ..budget import Budget
from ..connection import ConnectionFactory
from ..hub import Hub
from ..rough import RoughFactory
from ..stats import Stats
from .banner import Banner, describe
from .listener import Listener
from .options import DEMO_HINT, Options, refuse
from .own_log import OwnLog
from .process import Reloader, in_threads, raise_open_file_limit
from .vehicles import make_publisher, make_vehicle

__all__ = ["Options", "makeService"]

_FEW_PLACES = 1000


def makeService(options: Options) -> MultiService:
    from twisted.internet import reactor

    try:
        return _assemble(steady(reactor), options)
    except (VATPError, ValueError) as error:
        raise refuse(error) from None


def _assemble(reactor: Any, options: Options) -> MultiService:
    budget = Budget(
        reactor,
        options["max-per-address"],
        open_files=raise_open_file_limit(),
        web=bool(options["web"]),
    )
    background = in_threads(reactor)
    demo = options["accounts"] is None
    warnings: list[str] = []
    accounts = (
        demo_accounts()
        if demo
        else Accounts(accounts_file.load(options["accounts"], warnings.append), background)
    )
    token_file = TokenFile(options["tokens"]) if options["tokens"] else None
    log_file = LogFile(options["log"]) if options["log"] else None
    stats = Stats()
    vehicle = make_vehicle(reactor, options, stats)
    hub = Hub(
        reactor,
        vehicle,
        Authenticator(reactor, accounts, Tokens(reactor, accounts, token_file, background)),
        AuditLog(reactor, log_file or OwnLog.of(options.parent)),
        interval=0 if options["upstream"] else options["interval"],
        max_connections=options["max-connections"],
        budget=budget,
        stats=stats,
        udp=options["udp"],
    )
    publisher = make_publisher(hub, options) if options["publish"] else None
    seed = secrets.randbelow(1_000_000) if options["seed"] is None else options["seed"]
    factory = partial(RoughFactory, seed=seed) if options["rough"] else ConnectionFactory
    listeners = [
        (dialect, Listener(reactor, description, factory(hub, dialect)))
        for dialect, description in options["listen"]
    ]
    web = _dashboard(hub, options) if options["web"] else None
    ports = [listener for _, listener in listeners] + ([web] if web else [])
    if demo and not options["demo-accounts"]:
        _require_loopback(ports)

    if budget.places < (options["max-connections"] or _FEW_PLACES):
        warnings.append(
            f"There is room for {budget.places:g} clients; {budget.limited_by} allows no more"
        )
    banner = [*describe(listeners, web, demo=demo), *warnings]
    banner += [f"Being rough, with --seed={seed}"] if options["rough"] else []
    _tell_terminal(options, banner, demo=demo)
    reloader = Reloader(hub, log_file, accounts, options["accounts"])
    root = MultiService()
    for service in (vehicle, hub, publisher, reloader, *ports, Banner(banner)):
        if isinstance(service, Service):
            service.setServiceParent(root)
    return root


def _dashboard(hub: Hub, options: Options) -> Listener:
    from ..web import make_site  # Importing twisted.web is slow, and most servers never need it.

    site = make_site(
        hub,
        interval=options["interval"],
        top_speed=None if options["upstream"] else options["max-speed"],
        proxies=options["trusted-proxy"],
        local_only=options["accounts"] is None and not options["demo-accounts"],
    )
    return Listener(hub.reactor, options["web"], site)


def _require_loopback(listeners: list[Listener]) -> None:
    for listener in listeners:
        if not listener.is_local:
            raise ValueError(
                f"{listener} is open to the network, and the demo passwords are public: "
                "give --accounts=FILE, or --demo-accounts if that is what you want"
            )


def _tell_terminal(options: Options, banner: list[str], *, demo: bool) -> None:
    """Print a daemon's banner, which nobody would see, and the passwords that no log may hold."""
    if options.parent is not None and not options.parent.get("nodaemon", True):
        print(*banner, sep="\n", flush=True)
    if demo and sys.stdout.isatty():
        print(DEMO_HINT, flush=True)
