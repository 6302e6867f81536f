"""``DIALECT[+tls]://[user[:password]@]host[:port]``, and the endpoint that it names."""

from __future__ import annotations

import re
from typing import Any, Protocol, cast
from urllib.parse import unquote

from attrs import field, frozen
from twisted.internet import endpoints
from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.interfaces import IStreamClientEndpoint

from .._protocol.interfaces import IDialect
from .._protocol.messages import Role, as_role
from .._protocol.registry import as_dialect, get_dialect
from .._support.addresses import join
from .._support.arguments import describe
from .._support.tls import CAFile, client_options

DEFAULT_PORT = 8080

# This is looser than RFC 3986, so that a password's # / ? @ need not be escaped.
_URL = re.compile(
    r"(?:(?P<dialect>[a-z][a-z0-9-]*)(?P<tls>\+tls)?://)?"
    r"(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?:\[(?P<ipv6>[0-9a-f:.]+(?:%\w+)?)\]|(?P<host>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?/?",
    re.IGNORECASE,
)
# Twisted's usual endpoint holds names to IDNA's rules; resolvers and Compose files do not.
_NOT_IDNA = re.compile(r"_|(^|\.)(-|(?!xn)[^.]{2}--)|-(\.|$)", re.IGNORECASE)


class Endpoint(Protocol):
    """An IStreamClientEndpoint, as a type checker with no plugin can see it."""

    @property
    def connect(self) -> Any: ...


@frozen
class URL:
    dialect: IDialect
    host: str
    port: int = DEFAULT_PORT
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    role: Role | None = None

    @classmethod
    def parse(
        cls,
        text: str,
        *,
        dialect: IDialect | str | None = None,
        password: str | None = None,
        role: Role | str | None = None,
    ) -> URL:
        """Parse a URL. Raises ValueError, which never quotes the text, or UnknownDialect."""
        if not (isinstance(text, str) and isinstance(password, str | None)):
            raise TypeError("the URL and the password must be text")
        match = _URL.fullmatch(text.strip())
        has_a_dialect = match and (match["dialect"] or (dialect and "://" not in text))
        if not (match and has_a_dialect) or (match["ipv6"] and not isIPv6Address(match["ipv6"])):
            raise ValueError("a URL looks like DIALECT://[user[:password]@]host[:port]")
        port = int(match["port"] or DEFAULT_PORT)
        if not 0 < port < 65536:
            raise ValueError("the URL's port must be from 1 to 65535")
        return cls(
            _dialect_for((match["dialect"] or "").lower(), dialect),
            match["ipv6"] or match["host"],
            port,
            bool(match["tls"]),
            unquote(match["user"] or "") or None,
            (unquote(match["password"] or "") or None) if password is None else password,
            as_role(role),
        )

    def __str__(self) -> str:
        """Spell the URL without its credentials."""
        return f"{self.dialect.name}{'+tls' if self.tls else ''}://{join(self.host, self.port)}"

    def endpoint(
        self,
        reactor: Any,
        ca_file: CAFile = None,
        over: Endpoint | None = None,
    ) -> IStreamClientEndpoint:
        """Make the endpoint that the URL names. Raises ValueError if TLS cannot be set up."""
        if over is not None and not hasattr(over, "connect"):
            raise TypeError(f"endpoint must be a client endpoint, and not {describe(over)}")
        endpoint: Any = over or self._tcp_endpoint(reactor)
        if self.tls:
            endpoint = endpoints.wrapClientTLS(client_options(self.host, ca_file), endpoint)
        elif ca_file is not None:
            raise ValueError(f"a CA file needs a {self.dialect.name}+tls:// URL")
        return cast(IStreamClientEndpoint, endpoint)

    def _tcp_endpoint(self, reactor: Any) -> IStreamClientEndpoint:
        if isIPAddress(self.host) or (_NOT_IDNA.search(self.host) and ":" not in self.host):
            return endpoints.TCP4ClientEndpoint(reactor, self.host, self.port)
        return endpoints.HostnameEndpoint(reactor, self.host, self.port)


def _dialect_for(name: str, given: IDialect | str | None) -> IDialect:
    if given is None:
        return get_dialect(name)
    dialect = as_dialect(given)
    if name not in ("", dialect.name):
        raise ValueError(f"the URL must begin with {dialect.name}://, or with no dialect at all")
    return dialect
