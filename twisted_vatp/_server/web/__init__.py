"""The dashboard. ``/``, ``/metrics`` and ``/healthz`` are public; ``/_/`` is the page's own."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Sequence
from functools import partial
from hashlib import sha256
from importlib.resources import files

from ..hub import Hub
from .control import Control
from .monitoring import Metrics, health
from .request import POLICY, Handler, Network, Request
from .site import Site
from .state import PageState

_FILES = {
    "index.html": "text/html",
    "style.css": "text/css",
    "api.js": "text/javascript",
    "app.js": "text/javascript",
    "charts.js": "text/javascript",
    "drive.js": "text/javascript",
    "login.js": "text/javascript",
    "outcome.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}


def make_site(
    hub: Hub,
    *,
    interval: float,
    proxies: Sequence[Network],
    local_only: bool,
    top_speed: float | None = None,
) -> Site:
    """``local_only`` refuses requests that name this server by any DNS name but localhost."""
    state = PageState(hub, interval, top_speed)
    routes = {f"/_/{name}": ("GET", _file(name, kind)) for name, kind in _FILES.items()}
    routes |= {
        "/": routes["/_/index.html"],
        "/_/state": ("GET", state.report),
        "/_/control": ("POST", Control(hub, state).handle),
        "/metrics": ("GET", Metrics(hub, state).report),
        "/healthz": ("GET", partial(health, hub)),
    }
    return Site(routes, hub.reactor, hub.budget, proxies, local_only=local_only)


def _file(name: str, kind: str) -> Handler:
    content = files(__name__).joinpath("static").joinpath(name).read_bytes()
    policy = POLICY + "".join(map(_allowing, re.findall(rb"(?s)<script>(.*?)</script>", content)))

    def send(request: Request) -> None:
        request.setHeader("content-security-policy", policy)
        request.answer(content, kind=f"{kind}; charset=utf-8")

    return send


def _allowing(script: bytes) -> str:
    """The part of the policy that lets the page's one inline script run."""
    digest = b64encode(sha256(script.replace(b"\r\n", b"\n")).digest()).decode()
    return f"; script-src 'self' 'sha256-{digest}'"
