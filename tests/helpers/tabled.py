"""Small dialects for tests, and the library's client on any dialect in memory."""

from math import inf

import twisted_vatp as vatp
from helpers.world import World
from twisted_vatp._client.url import URL
from twisted_vatp._server.upstream import Upstream
from twisted_vatp.tables import Dialect, Row
from twisted_vatp.testing._memory import MemoryEndpoint, wait

REQUESTS = [Row("IN {user} {password}", vatp.Login), Row("DO {action}", vatp.Command)]
READING = Row("NOW {speed} {battery}", vatp.Telemetry)
REPLIES = [Row("OK", vatp.Done), Row("NO {text}", vatp.Refusal)]


def small(requests=(), replies=(), reading=READING, **options):
    """The least that can be driven, and some more rows."""
    return Dialect(
        "small", requests=[*requests, *REQUESTS], replies=[reading, *replies, *REPLIES], **options
    )


def client_of(world, dialect, user="admin1", password="adminpass", factory=None, **options):
    endpoint = MemoryEndpoint(world.clock, factory or world.factory(dialect))
    url = f"{user}@host" if user else "host"
    options |= {"dialect": dialect, "password": password, "endpoint": endpoint}
    return wait(world.clock, vatp.connect(world.clock, url, **options))


def gateway(far, dialect, endpoint=None):
    endpoint = endpoint or MemoryEndpoint(far.clock, far.factory(dialect))
    upstream = Upstream(
        far.clock, URL(dialect, "host", user="admin", password="1234"), endpoint, max_stall=inf
    )
    upstream.startService()
    return World(clock=far.clock, vehicle=upstream, interval=0)
