"""``mqtt[s]://[user[:password]@]host[:port][,host[:port]…]/PREFIX[?OPTIONS]``."""

from __future__ import annotations

import re
import ssl
from urllib.parse import unquote

from attrs import field, frozen

from ..._protocol.registry import dialect_names
from ..._support.addresses import join
from ..._support.tls import CAFile, authorities, load_certificate

_URL = re.compile(
    r"mqtt(?P<tls>s)?://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<brokers>[^/@]+)/(?P<prefix>[^@]*[^@/])/?",
    re.IGNORECASE,
)
_BROKER = re.compile(
    r"(?:\[([0-9a-f:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::([0-9]{1,5}))?", re.I
)
_FORM = "a broker's URL looks like mqtt://[user[:password]@]host[:port][,host[:port]]/PREFIX"
_OTHER_SCHEMES = ("ws", "wss", "mqtt+ws", "mqtt+wss", "mqtt+tls", "mqtt+ssl", "tcp", "ssl", "tls")
_OPTIONS = re.compile(r"\?(?=[\w.-]+=)|&(?=client_id=|keepalive=)")
_KEEPALIVE = 3


def names_a_broker(text: str) -> bool:
    """Other programs write a broker's URL in other ways, and those need a hint about MQTT."""
    scheme = _scheme(text)
    return scheme in ("mqtt", "mqtts") or (
        scheme in _OTHER_SCHEMES and scheme.partition("+")[0] not in dialect_names()
    )


def _scheme(text: str) -> str:
    return text.strip().lower().partition("://")[0]


def _options(query: str) -> tuple[str | None, int]:
    """The client's id and the keepalive."""
    pairs = (each.partition("=") for each in query.split("&") if each)
    options = {name: unquote(value) for name, _, value in pairs}
    client_id, seconds = options.pop("client_id", None), options.pop("keepalive", str(_KEEPALIVE))
    if options:
        raise ValueError(
            "after ? the URL may have only client_id=NAME and keepalive=SECONDS; "
            "write %3F for a ? in the prefix"
        )
    if client_id is not None and not (0 < len(client_id) <= 256 and client_id.isprintable()):
        raise ValueError("client_id is 1 to 256 characters")
    if not (re.fullmatch("[0-9]{1,5}", seconds) and 0 < int(seconds) < 65536):
        raise ValueError("keepalive is a whole number of seconds from 1 to 65535")
    return client_id, int(seconds)


@frozen
class BrokerURL:
    brokers: tuple[tuple[str, int], ...]
    prefix: str
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    client_id: str | None = None
    keepalive: int = _KEEPALIVE

    @classmethod
    def parse(cls, text: str, password: str | None = None) -> BrokerURL:
        """Parse a URL, with a default ``password``. Raises ValueError, which quotes nothing."""
        if _scheme(text) in _OTHER_SCHEMES:
            raise ValueError(
                "a broker is reached by mqtt:// for TCP, or by mqtts:// for TLS; "
                "WebSockets are not supported"
            )
        if not (url := _URL.fullmatch(text.strip())):
            raise ValueError(_FORM)
        brokers = []
        for each in url["brokers"].split(","):
            if not (broker := _BROKER.fullmatch(each)):
                raise ValueError(_FORM)
            port = int(broker[3] or (8883 if url["tls"] else 1883))
            if not 0 < port < 65536:
                raise ValueError("the URL's port must be from 1 to 65535")
            brokers.append((broker[1] or broker[2], port))
        path, *query = _OPTIONS.split(url["prefix"], maxsplit=1)
        prefix, options = unquote(path.removesuffix("/")), _options("".join(query))
        if not prefix:
            raise ValueError(_FORM)
        if re.search(r"[+#]|^\$", prefix) or not prefix.isprintable() or len(prefix) > 256:
            raise ValueError("the prefix is up to 256 characters, with no + or #, and no $ first")
        user = unquote(url["user"] or "") or None
        if url["password"] and not user:
            raise ValueError("MQTT needs a user with the password")
        password = unquote(url["password"] or "") or password
        login = user, password if user else None
        return cls(tuple(brokers), prefix, bool(url["tls"]), *login, *options)

    def __str__(self) -> str:
        """Spell the URL without its credentials."""
        brokers = ",".join(join(*broker) for broker in self.brokers)
        return f"{'mqtts' if self.tls else 'mqtt'}://{brokers}/{self.prefix}"

    @property
    def prefix_hint(self) -> str:
        """What to add when a broker refuses our topics."""
        is_odd = "." in self.prefix or " " in self.prefix
        return "; some brokers, such as NATS, take no . or space in the prefix" if is_odd else ""

    def context(
        self, ca_file: CAFile, certificate: str | None = None, key: str | None = None
    ) -> ssl.SSLContext | None:
        """Make the TLS context, if the URL needs one. Raises ValueError."""
        if not self.tls:
            if ca_file is not None or certificate is not None:
                what = "a client certificate" if ca_file is None else "a CA file"
                raise ValueError(f"{what} needs an mqtts:// URL")
            return None
        pems = authorities(ca_file)
        context = ssl.create_default_context(cadata="\n".join(pems) if pems else None)
        # From Python 3.13 this is on, and refuses a CA that is made as Mosquitto's manual says.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if certificate is not None:
            load_certificate(context, certificate, key)
        return context
