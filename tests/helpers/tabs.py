"""A browser's tab on the dashboard, in memory."""

import json
import re
from urllib.parse import urlencode

from twisted.internet.address import IPv4Address

from helpers.world import Wire
from twisted_vatp._server.web import make_site


class Tab:
    """A page on one connection to a server in memory."""

    def __init__(self, world, site=None, host="127.0.0.1"):
        self.world, self.token = world, ""
        self.site = site or make_site(world.hub, interval=10, proxies=[], local_only=False)
        peer = IPv4Address("TCP", host, 4000)
        self.wire = Wire(world.clock, self.site.buildProtocol(peer), peer, lines=False)

    def another(self, **keywords):
        tab = Tab(self.world, self.site, **keywords)
        tab.token = self.token
        return tab

    def send(self, line, body="", kind="application/json"):
        head = f"Content-Type: {kind}\r\nX-VATP-Token: {self.token}\r\nContent-Length: {len(body)}"
        self.wire.protocol.dataReceived(f"{line} HTTP/1.1\r\n{head}\r\n\r\n{body}".encode())
        return self.answer()

    def answer(self):
        if not (data := self.wire.taken().decode()):
            return None
        head, body = data.split("\r\n\r\n")
        self.time = float(re.search(r"(?i)x-vatp-time: (\S+)", head)[1])
        return int(head.split()[1]), json.loads(body)

    def poll(self, **query):
        return self.send(f"GET /_/state?{urlencode(query)}")[1]

    def do(self, do, **fields):
        return self.send("POST /_/control", json.dumps({"do": do, **fields}))

    def log_in(self):
        self.token = self.do("login", user="admin", password="1234")[1]["token"]
        return self
