"""A Twisted protocol by hand, around one of the parsers. It writes what it has understood."""

from twisted.internet.protocol import Protocol


class Stream(Protocol):
    def __init__(self, parse):
        self.parse = parse
        self.buffer = b""

    def dataReceived(self, data):
        *lines, self.buffer = (self.buffer + data).split(b"\n")
        for line in lines:
            try:
                answer = repr(self.parse(line))
            except ValueError:
                answer = "bad line"
            self.transport.write(answer.encode() + b"\n")
