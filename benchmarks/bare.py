"""The floor in Twisted: read a line, append to a log, send straight to the socket."""

import os
import sys

from twisted.internet import protocol, reactor
from twisted.protocols.basic import LineReceiver

LOG = os.open("bare.log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)


class Responder(LineReceiver):
    delimiter = b"\n"

    def connectionMade(self):
        self.transport.setTcpNoDelay(True)

    def lineReceived(self, line):
        os.write(LOG, line + b"\n")
        self.transport.getHandle().send(b"RESP|OK:Authenticated as OBSERVER\n")


factory = protocol.Factory.forProtocol(Responder)
reactor.listenTCP(int(sys.argv[1]), factory, backlog=65535, interface="127.0.0.1")
reactor.run()
