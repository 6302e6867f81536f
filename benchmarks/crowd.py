"""Thousands of observers on one epoll set."""

import select
import socket
import ssl
import struct
import time

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # so that no port lingers in TIME_WAIT


class Crowd:
    def __init__(self, peer):
        self._peer = peer
        self._poller = select.epoll()
        self.sockets = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.leave()
        self._poller.close()

    def join(self, count):
        """Connect so many at once, and wait until each is welcomed."""
        peer, waiting = self._peer, {}
        for _ in range(count):
            sock = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
            sock.connect_ex(("127.0.0.1", peer.port))
            self.sockets[sock.fileno()] = sock
            waiting[sock.fileno()] = b""
            self._poller.register(sock, select.EPOLLOUT)
        deadline = time.monotonic() + 60
        while waiting:
            if time.monotonic() > deadline:
                raise TimeoutError(f"{len(waiting)} observers of {peer.name} did not get in")
            for descriptor, event in self._poller.poll(1):
                if event & select.EPOLLOUT:
                    self.sockets[descriptor].send(peer.hello)
                    self._poller.modify(descriptor, select.EPOLLIN)
                    continue
                data = self._receive(descriptor)
                if descriptor in waiting:
                    waiting[descriptor] += data
                    if peer.welcome in waiting[descriptor]:
                        del waiting[descriptor]

    def join_gently(self, count):
        """One by one, which any listen backlog takes."""
        for _ in range(count):
            sock = self._peer.connect(self._peer.hello, self._peer.welcome)
            sock.setblocking(False)
            self.sockets[sock.fileno()] = sock
            self._poller.register(sock, select.EPOLLIN)

    def drain(self, until_quiet_for, counts=None):
        while events := self._poller.poll(until_quiet_for):
            for descriptor, _ in events:
                data = self._receive(descriptor)
                if counts:
                    counts[descriptor] += data.count(b"\n")

    def read_one_tick(self):
        """Wait until each has exactly one line, however long the server takes."""
        waiting = set(self.sockets)
        while waiting:
            if not (events := self._poller.poll(60)):
                raise TimeoutError(f"{len(waiting)} observers of {self._peer.name} got no line")
            for descriptor, _ in events:
                for _ in range(self._receive(descriptor).count(b"TELEM|")):
                    waiting.remove(descriptor)

    def _receive(self, descriptor):
        try:
            data = self.sockets[descriptor].recv(65536)
        except ssl.SSLWantReadError:
            return b""
        if not data:
            raise ConnectionError(f"{self._peer.name} closed a connection")
        return data

    def leave(self):
        for sock in self.sockets.values():
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            sock.close()
        self.sockets.clear()
