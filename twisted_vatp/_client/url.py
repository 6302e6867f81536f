"""``DIALECT[+tls]://[user[:password]@]host[:port]``, and the endpoint that it names."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from attrs import field, frozen
from twisted.internet import endpoints
from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.interfaces import IStreamClientEndpoint

from .._support.addresses import join
from .._support.outage import cause
from .._support.text import as_utf8
from .._wire.interfaces import IDialect
from .._wire.registry import get_dialect

DEFAULT_PORT = 8080

# Looser than RFC 3986, so that a password works whether or not its # / ? @ are escaped.
_URL = re.compile(
    r"(?P<dialect>[a-z][a-z0-9-]*)(?P<tls>\+tls)?://"
    r"(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?:\[(?P<ipv6>[0-9a-f:.]+(?:%\w+)?)\]|(?P<host>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?/?",
    re.IGNORECASE,
)
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


@frozen
class URL:
    dialect: IDialect
    host: str
    port: int = DEFAULT_PORT
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str) -> URL:
        """Raises ValueError, which never quotes the text, or UnknownDialect."""
        match = _URL.fullmatch(text.strip())
        if not match or (match["ipv6"] and not isIPv6Address(match["ipv6"])):
            raise ValueError("a URL looks like DIALECT://[user[:password]@]host[:port]")
        port = int(match["port"] or DEFAULT_PORT)
        if not 0 < port < 65536:
            raise ValueError("the URL's port must be from 1 to 65535")
        return cls(
            get_dialect(match["dialect"].lower()),
            match["ipv6"] or match["host"],
            port,
            bool(match["tls"]),
            unquote(match["user"] or "") or None,
            unquote(match["password"] or "") or None,
        )

    def __str__(self) -> str:
        """Without the credentials."""
        return f"{self.dialect.name}{'+tls' if self.tls else ''}://{join(self.host, self.port)}"

    def endpoint(
        self,
        reactor: Any,
        ca_file: str | os.PathLike[str] | None = None,
        over: IStreamClientEndpoint | None = None,
    ) -> IStreamClientEndpoint:
        """Raises ValueError if TLS cannot be set up."""
        plain = over or self._tcp_endpoint(reactor)
        if self.tls:
            secure: IStreamClientEndpoint = endpoints.wrapClientTLS(self._tls(ca_file), plain)
            return secure
        if ca_file is not None:
            raise ValueError(f"a CA file needs a {self.dialect.name}+tls:// URL")
        return plain

    def _tcp_endpoint(self, reactor: Any) -> IStreamClientEndpoint:
        if isIPAddress(self.host):
            return endpoints.TCP4ClientEndpoint(reactor, self.host, self.port)
        return endpoints.HostnameEndpoint(reactor, self.host, self.port)

    def _tls(self, ca_file: str | os.PathLike[str] | None) -> Any:
        try:
            from OpenSSL import crypto
            from twisted.internet import ssl
        except ImportError:
            raise ValueError("TLS needs the tls extra: twisted-vatp[tls]") from None
        if ca_file is None:
            return ssl.optionsForClientTLS(self.host)
        try:
            found = _CERTIFICATE.findall(b"".join(as_utf8([Path(ca_file).read_bytes()])))
            authorities = [ssl.Certificate.loadPEM(pem) for pem in found]
        except OSError as error:
            raise ValueError(f"cannot read {ca_file}: {cause(error)}") from None
        except crypto.Error:
            raise ValueError(f"{ca_file} holds a damaged certificate") from None
        if not authorities:
            raise ValueError(f"{ca_file} holds no PEM certificate")
        return ssl.optionsForClientTLS(self.host, ssl.trustRootFromCertificates(authorities))


def tls_complaint(error: BaseException) -> str:
    """The gist of an error, which OpenSSL gives as a list of tuples."""
    details = error.args[0] if error.args else None
    if isinstance(details, list) and details and isinstance(details[0], tuple):
        return f"TLS failed: {details[0][-1]}"
    if type(error).__name__ == "VerificationError":
        return "TLS failed: the certificate is for another host"
    return cause(error)
