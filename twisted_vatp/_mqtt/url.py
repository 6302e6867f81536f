"""``mqtt[s]://[user[:password]@]host[:port][,host[:port]…]/PREFIX``."""

from __future__ import annotations

import re
import ssl
from urllib.parse import unquote

from attrs import field, frozen

from .._support.addresses import join
from .._support.tls import CAFile, authorities

_URL = re.compile(
    r"mqtt(?P<tls>s)?://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<brokers>[^/@]+)/(?P<prefix>[^@]*[^@/])/?",
    re.IGNORECASE,
)
_BROKER = re.compile(
    r"(?:\[([0-9a-f:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::([0-9]{1,5}))?", re.I
)
_FORM = "a broker's URL looks like mqtt://[user[:password]@]host[:port][,host[:port]]/PREFIX"


def names_a_broker(text: str) -> bool:
    return text.strip().lower().startswith(("mqtt://", "mqtts://"))


@frozen
class BrokerURL:
    brokers: tuple[tuple[str, int], ...]
    prefix: str
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str, password: str | None = None) -> BrokerURL:
        """Parse a URL, with a default ``password``. Raises ValueError, which quotes nothing."""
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
        prefix = unquote(url["prefix"])
        if re.search(r"[+#]|^\$", prefix) or not prefix.isprintable() or len(prefix) > 256:
            raise ValueError("the prefix is up to 256 characters, with no + or #, and no $ first")
        user = unquote(url["user"] or "") or None
        if url["password"] and not user:
            raise ValueError("MQTT needs a user with the password")
        password = unquote(url["password"] or "") or password
        return cls(tuple(brokers), prefix, bool(url["tls"]), user, password if user else None)

    def __str__(self) -> str:
        """Spell the URL without its credentials."""
        brokers = ",".join(join(*broker) for broker in self.brokers)
        return f"{'mqtts' if self.tls else 'mqtt'}://{brokers}/{self.prefix}"

    def context(self, ca_file: CAFile) -> ssl.SSLContext | None:
        """Make the TLS context, if the URL needs one. Raises ValueError."""
        if self.tls:
            pems = authorities(ca_file)
            return ssl.create_default_context(cadata="\n".join(pems) if pems else None)
        if ca_file is not None:
            raise ValueError("a CA file needs an mqtts:// URL")
        return None
