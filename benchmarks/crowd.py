"""Thousands of observers on one epoll set."""

import select
import socket
import struct
import time

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # so that no port lingers in TIME_WAIT


class Crowd:
    def __init__(self, peer):
        self._peer = peer
        self._poller = select.epoll()
        self.sockets = {}
        self.received = {}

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
        """In batches that any listen backlog takes."""
        for _ in range(0, count, 50):
            self.join(50)

    def read(self, until_quiet_for):
        while events := self._poller.poll(until_quiet_for):
            for descriptor, _ in events:
                data = self._receive(descriptor)
                self.received[descriptor] = self.received.get(descriptor, b"") + data

    def read_one_tick(self):
        if not self._poller.poll(10):
            raise TimeoutError(f"{self._peer.name} sent nothing")
        self.read(until_quiet_for=0.1)

    def _receive(self, descriptor):
        if not (data := self.sockets[descriptor].recv(65536)):
            raise ConnectionError(f"{self._peer.name} closed a connection")
        return data

    def leave(self):
        for sock in self.sockets.values():
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            sock.close()
        self.sockets.clear()
