"""Changing a few of the reactor's methods for our own code alone."""

from __future__ import annotations

from typing import Any

from zope.interface import directlyProvides, providedBy


class ReactorView:
    """A view has the reactor's interfaces, and passes on whatever a subclass does not define."""

    def __init__(self, real: Any) -> None:
        self.real = real
        directlyProvides(self, providedBy(real))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)
