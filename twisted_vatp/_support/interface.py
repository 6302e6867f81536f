"""One class that is a zope interface when it runs, and a Protocol to a type checker.

Without a plugin, a checker takes the first parameter of an interface's method for ``self``, and
does not know what ``@implementer`` means. So we write a Protocol with the metaclass AsInterface. It
has ordinary methods, and a property for each attribute.
"""

from __future__ import annotations

from abc import ABCMeta
from inspect import isfunction
from typing import TYPE_CHECKING, Any, Protocol

from zope.interface import Attribute, Interface
from zope.interface.interface import InterfaceClass, fromFunction

__all__ = ["AsInterface", "runtime_checkable"]

if TYPE_CHECKING:
    from typing import runtime_checkable  # mypy-zope takes ``providedBy`` for ``isinstance``.

    # With this base, mypy-zope still takes the class for an interface.
    class AsInterface(InterfaceClass, ABCMeta):
        def providedBy(cls, value: object) -> bool: ...

else:

    def runtime_checkable(interface: InterfaceClass) -> InterfaceClass:
        return interface

    def AsInterface(name: str, bases: tuple[Any, ...], members: dict[str, Any]) -> InterfaceClass:
        for key, member in members.items():
            if isinstance(member, property):
                members[key] = Attribute(key, member.__doc__)
            elif isfunction(member):
                members[key] = fromFunction(member, imlevel=1)
        bases = tuple(base for base in bases if base is not Protocol) or (Interface,)
        return InterfaceClass(name, bases, members)
