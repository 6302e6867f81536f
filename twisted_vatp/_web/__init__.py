"""The dashboard. ``/``, ``/metrics`` and ``/healthz`` are public; ``/_/`` is the page's own."""

from __future__ import annotations

from importlib.resources import files

from twisted.web.resource import Resource
from twisted.web.static import Data

from .._server.hub import Hub
from .._vehicles.simulation import SimulatedVehicle
from .._vehicles.upstream import Upstream
from .control import Control
from .events import Events
from .monitoring import Health, Metrics
from .site import GuardedSite

_FILES = {
    "index.html": "text/html",
    "style.css": "text/css",
    "app.js": "text/javascript",
    "charts.js": "text/javascript",
    "drive.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}


def make_site(
    hub: Hub, vehicle: Upstream | SimulatedVehicle, *, interval: float, local_only: bool
) -> GuardedSite:
    """``local_only`` refuses requests that name this server by any DNS name but localhost."""
    events = Events(hub, vehicle, interval)
    own = Resource()
    for name, kind in _FILES.items():
        content = files(__name__).joinpath("static").joinpath(name).read_bytes()
        own.putChild(name.encode(), Data(content, f"{kind}; charset=utf-8"))
    own.putChild(b"events", events)
    own.putChild(b"control", Control(hub, on_driven=events.look))
    root = Resource()
    root.putChild(b"", own.getStaticEntity(b"index.html"))
    root.putChild(b"_", own)
    root.putChild(b"metrics", Metrics(hub, events))
    root.putChild(b"healthz", Health(events))
    return GuardedSite(root, hub.reactor, local_only=local_only)
