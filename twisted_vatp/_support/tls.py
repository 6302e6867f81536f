"""Whom a TLS client trusts, and what went wrong. OpenSSL is imported only when it is needed."""

from __future__ import annotations

import os
import re
import ssl
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from twisted.internet.interfaces import IOpenSSLClientConnectionCreator
from twisted.python.failure import Failure
from zope.interface import implementer

from .outage import cause
from .text import as_utf8

CAFile = str | os.PathLike[str] | None

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


def authorities(ca_file: CAFile) -> list[str] | None:
    """Return the trusted CAs as PEM, or None for OpenSSL's defaults. Raises ValueError."""
    if ca_file is not None:
        return _read(ca_file)
    if sys.platform not in ("win32", "darwin"):
        return None
    import wassima

    found = list(wassima.root_pem_certificates())
    if named := ssl.get_default_verify_paths().cafile:  # This is SSL_CERT_FILE, if that is set.
        with suppress(ValueError):  # OpenSSL also ignores a file that it cannot use.
            found += _read(named)
    return found


def _read(ca_file: str | os.PathLike[str]) -> list[str]:
    try:
        found = _CERTIFICATE.findall(b"".join(as_utf8([Path(ca_file).read_bytes()])))
        certificates = ["\n".join(each.decode("ascii").splitlines()) for each in found]
        if not certificates:
            raise ValueError(f"{ca_file} holds no PEM certificate")
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(
            cadata="\n".join(certificates)
        )
    except (ssl.SSLError, UnicodeError):
        raise ValueError(f"{ca_file} holds a damaged certificate") from None
    except OSError as error:
        raise ValueError(f"cannot read {ca_file}: {cause(error)}") from None
    return certificates


def load_certificate(context: ssl.SSLContext, certificate: str, key: str | None) -> None:
    """With no ``key``, that is in the certificate's file. Raises ValueError."""

    def refuse_to_prompt() -> str:
        raise ValueError(f"the key in {key or certificate} is encrypted; give one that is not")

    _read(certificate)
    try:
        context.load_cert_chain(certificate, key, refuse_to_prompt)
    except ssl.SSLError:
        raise ValueError(f"{key or certificate} lacks the certificate's key, as PEM") from None
    except OSError as error:
        raise ValueError(f"cannot read {key or certificate}: {cause(error)}") from None


def client_options(host: str, ca_file: CAFile) -> Any:
    """Make the TLS options for a client of that host. Raises ValueError."""
    try:
        from twisted.internet import ssl as twisted_ssl

        pems = authorities(ca_file)
    except ImportError:
        raise ValueError("TLS needs the tls extra: twisted-vatp[tls]") from None
    trust = twisted_ssl.platformTrust()
    if pems is not None:
        certificates = [twisted_ssl.Certificate.loadPEM(pem.encode()) for pem in pems]
        trust = twisted_ssl.trustRootFromCertificates(certificates)
    try:
        return twisted_ssl.optionsForClientTLS(host, trust)
    except UnicodeError:
        return _AnyName(host, twisted_ssl.CertificateOptions(trustRoot=trust).getContext())


@implementer(IOpenSSLClientConnectionCreator)
class _AnyName:
    """TLS options for a host such as ``my_server``, which resolvers take and IDNA does not."""

    def __init__(self, host: str, context: Any) -> None:
        self._host = host
        self._context = context

    def clientConnectionForTLS(self, tlsProtocol: Any) -> Any:
        from OpenSSL import SSL
        from service_identity import CertificateError, VerificationError
        from service_identity.cryptography import verify_certificate_hostname

        def verify(_: object, certificate: Any, error: int, depth: int, good: int) -> bool:
            if good and depth == 0:
                try:
                    verify_certificate_hostname(certificate.to_cryptography(), self._host)
                except (CertificateError, VerificationError, ValueError):
                    tlsProtocol.failVerification(Failure())
                    return False
            return bool(good)

        connection = SSL.Connection(self._context)
        connection.set_tlsext_host_name(self._host.encode())
        connection.set_verify(SSL.VERIFY_PEER, verify)
        return connection


def describe_tls_error(error: BaseException) -> str:
    """The gist of an error, which OpenSSL gives as a list of tuples."""
    details = error.args[0] if error.args else None
    if isinstance(details, list) and details and isinstance(details[0], tuple):
        return f"TLS failed: {details[0][-1]}"
    if type(error).__name__ == "VerificationError":
        return "TLS failed: the certificate is for another host"
    return cause(error)
