"""Finding dialects through Twisted's plugin system."""

from __future__ import annotations

import re
from functools import cache
from importlib import import_module

from twisted import plugins
from twisted.logger import Logger
from twisted.plugin import CachedPlugin, getCache
from zope.interface.verify import verifyObject

from .errors import UnknownDialect
from .interfaces import ICodec, IDialect

_OWN_DROPIN = "twisted.plugins.vatp"
_log = Logger()


def dialect_names() -> list[str]:
    """The names of the installed dialects, the bundled ones first."""
    return list(_installed())


def get_dialect(name: str) -> IDialect:
    """The installed dialect of that name. Raises UnknownDialect."""
    # Scanning for drop-ins may import all of them, and with them most of Twisted.
    if name in _bundled():
        return _bundled()[name]
    installed = _installed()
    if name not in installed:
        raise UnknownDialect(f"unknown dialect {name!r}; the known ones are {', '.join(installed)}")
    return installed[name][0]


def as_dialect(dialect: IDialect | str) -> IDialect:
    return get_dialect(dialect) if isinstance(dialect, str) else dialect


def bundled_dialects() -> list[IDialect]:
    return list(_bundled().values())


@cache
def _bundled() -> dict[str, IDialect]:
    ours = vars(import_module(_OWN_DROPIN)).values()
    return {dialect.name: dialect for dialect in ours if IDialect.providedBy(dialect)}


def _installed() -> dict[str, tuple[IDialect, str]]:
    return _scan(tuple(plugins.__path__))


@cache
def _scan(search_path: tuple[str, ...]) -> dict[str, tuple[IDialect, str]]:
    """Each dialect and its module, by name. The search path only keys the cache."""
    # Ours come first, so that no other drop-in can take one of their names.
    dropins = sorted(
        getCache(plugins).values(),
        key=lambda dropin: (dropin.moduleName != _OWN_DROPIN, dropin.moduleName),
    )
    found: dict[str, tuple[IDialect, str]] = {}
    for plugin in (plugin for dropin in dropins for plugin in dropin.plugins):
        module = plugin.dropin.moduleName
        try:
            if dialect := _load(plugin):
                first, owner = found.setdefault(dialect.name, (dialect, module))
                if first is not dialect:
                    raise ValueError(f"the name {dialect.name!r} is taken by {owner}")
        except Exception as error:
            _log.warn(
                "Skipping the dialect {module}.{name}: {cause}",
                module=module,
                name=plugin.name,
                cause=" ".join(str(error).split()),
            )
    return found


def _load(plugin: CachedPlugin) -> IDialect | None:
    dialect: IDialect | None = IDialect(plugin, None)
    if dialect is not None:
        verify_dialect(dialect)
    return dialect


def verify_dialect(dialect: IDialect) -> None:
    """Raise an exception that says what a dialect lacks, if anything."""
    verifyObject(IDialect, dialect, tentative=True)
    if not re.fullmatch(r"[a-z][a-z0-9-]*", dialect.name) or dialect.name == "all":
        raise ValueError(f"{dialect.name!r} cannot be a dialect's name")
    verifyObject(ICodec, dialect.server_codec(), tentative=True)
    verifyObject(ICodec, dialect.client_codec(), tentative=True)
