"""Finding dialects through Twisted's plugin system."""

from __future__ import annotations

import re
from functools import cache
from importlib import import_module

from twisted import plugins
from twisted.logger import Logger
from twisted.plugin import CachedPlugin, getCache
from zope.interface.verify import verifyObject

from .._support.arguments import describe, needs_an_instance
from .errors import UnknownDialect
from .interfaces import ICodec, IDialect

_OWN_DROPIN = "twisted.plugins.vatp"
_loaded: dict[str, tuple[IDialect, str]] = {}
_log = Logger()


def dialect_names() -> list[str]:
    """The names of the installed dialects, the bundled ones first."""
    return list(_installed())


def get_dialect(name: str) -> IDialect:
    """The installed dialect of that name. Raises UnknownDialect."""
    # Scanning for drop-ins may import all of them, and with them most of Twisted.
    if name in _bundled():
        return _bundled()[name]
    if name in _loaded:
        return _loaded[name][0]
    installed = _installed()
    if name not in installed:
        raise UnknownDialect(f"unknown dialect {name!r}; the known ones are {', '.join(installed)}")
    return installed[name][0]


def as_dialect(dialect: IDialect | str) -> IDialect:
    if isinstance(dialect, str):
        return get_dialect(dialect)
    if not hasattr(dialect, "server_codec") or needs_an_instance(dialect, "server_codec"):
        raise TypeError(f"a dialect is a name or an IDialect, and not {describe(dialect)}")
    return dialect


def bundled_dialects() -> list[IDialect]:
    return list(_bundled().values())


@cache
def _bundled() -> dict[str, IDialect]:
    ours = vars(import_module(_OWN_DROPIN)).values()
    return {dialect.name: dialect for dialect in ours if IDialect.providedBy(dialect)}


def _installed() -> dict[str, tuple[IDialect, str]]:
    return _scan(tuple(plugins.__path__)) | _loaded


def loaded_dialects() -> list[IDialect]:
    return [dialect for dialect, _ in _loaded.values()]


def loaded_from(dialect: IDialect) -> str | None:
    """The file that a dialect was loaded from, if it was."""
    return _loaded[dialect.name][1] if dialect.name in _loaded else None


def register(dialect: IDialect, source: str) -> None:
    """Make a dialect known by its name, in place of any drop-in's. Raises ValueError."""
    verify_dialect(dialect)
    owner = (
        "a bundled dialect"
        if dialect.name in _bundled()
        else _loaded.get(dialect.name, (None, source))[1]
    )
    if owner != source:
        raise ValueError(f"the name {dialect.name!r} is taken by {owner}")
    _loaded[dialect.name] = dialect, source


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
    if not any(interface.isOrExtends(IDialect) for interface in plugin.provided):
        return None
    dialect: IDialect = plugin.load()
    verify_dialect(dialect)
    return dialect


def verify_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9-]*", name)) or name == "all":
        raise ValueError(f"{name!r} cannot be a dialect's name; use a-z, then a-z, 0-9 and hyphens")


def verify_dialect(dialect: IDialect) -> None:
    """Raise an exception that says what a dialect lacks, if anything."""
    verifyObject(IDialect, dialect, tentative=True)
    verify_name(dialect.name)
    verifyObject(ICodec, dialect.server_codec(), tentative=True)
    verifyObject(ICodec, dialect.client_codec(), tentative=True)
