"""Where the vehicle comes from, and where else it goes."""

from __future__ import annotations

import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from random import Random
from typing import Any

from attrs import evolve
from twisted.application.service import MultiService

from ..._client.url import URL
from ..._protocol.errors import VATPError
from ..._protocol.interfaces import IVehicle
from ..hub import Hub
from ..mqtt.url import BrokerURL, names_a_broker
from ..simulation import SimulatedVehicle
from ..stats import Stats
from ..upstream import Upstream
from .options import Options


def make_vehicle(reactor: Any, options: Options, stats: Stats) -> IVehicle:
    """Make the simulation, an upstream or an edge, as the options say. Raises ValueError."""
    if not options["upstream"]:
        return SimulatedVehicle(
            reactor,
            battery=options["battery"],
            recharge=options["recharge"],
            max_speed=options["max-speed"],
            speed_step=options["speed-step"],
            random=Random(options["seed"]),
        )
    silence = max(60, 3 * options["interval"])
    with _errors_naming("upstream"):
        if names_a_broker(options["upstream"]):
            from ..mqtt.edge import Edge

            name = options["edge-name"] or f"{socket.gethostname()}-{os.getpid()}"
            link = _link_maker(reactor, options, "upstream", stats)
            return Edge(reactor, link, name=name, silence=silence)
        if options["upstream-cert"]:
            raise ValueError("a client certificate needs an mqtts:// URL")
        url = URL.parse(options["upstream"])
        url = evolve(url, password=url.password or os.environ.get("VATP_PASSWORD") or None)
        return Upstream(
            reactor,
            url,
            url.endpoint(reactor, options["upstream-ca"]),
            silence=silence,
            udp=url.dialect.rules.datagrams and not url.tls,
            poll_interval=options["interval"],
        )


def make_publisher(hub: Hub, options: Options) -> MultiService:
    """Make the service of ``--publish``. Raises ValueError."""
    with _errors_naming("publish"):
        from ..mqtt.publisher import Publisher

        if names_a_broker(options["upstream"] or ""):
            source, sink = (BrokerURL.parse(options[name]) for name in ("upstream", "publish"))
            if source.prefix == sink.prefix and set(source.brokers) & set(sink.brokers):
                raise ValueError("it is the upstream, so each reading would go round for ever")
        link = _link_maker(hub.reactor, options, "publish", hub.stats)
        return Publisher(
            hub,
            link,
            take_commands=options["take-commands"],
            plain_commands=options["plain-commands"],
        )


def _link_maker(reactor: Any, options: Options, option: str, stats: Stats) -> Callable[..., Any]:
    from ..mqtt.link import Link

    # VATP_PASSWORD is the upstream's where there is one, and must not reach anyone else.
    shared = option == "upstream" or not options["upstream"]
    names = ["VATP_MQTT_PASSWORD", "VATP_PASSWORD"] if shared else ["VATP_MQTT_PASSWORD"]
    url = BrokerURL.parse(options[option], next(filter(None, map(os.environ.get, names)), None))
    context = url.context(*(options[f"{option}-{file}"] for file in ("ca", "cert", "key")))
    return partial(Link, reactor, url, context, stats)


@contextmanager
def _errors_naming(option: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise ValueError(f"--{option}: MQTT needs the mqtt extra: twisted-vatp[mqtt]") from None
    except (VATPError, ValueError) as error:
        raise ValueError(f"--{option}: {error}") from None
