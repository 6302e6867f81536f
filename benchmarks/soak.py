"""Batter one server with every kind of client, then see that it is as it was. Linux only."""

import argparse
import itertools
import socket
import struct
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from random import Random

from peers import Vatp, free_port, prepare_load

# A login, a command, and how the command's acknowledgement begins.
DIALECTS = {
    "rfc": (b"AUTH|ADMIN:admin1:adminpass\n", b"CMD|TURN LEFT\n", b"RESP|OK:Turned"),
    "proto": (b"AUTH admin1 adminpass\n", b"CMD TURN_LEFT\n", b"ACK"),
    "token": (b"LOGIN ADMIN adminpass\n", b"CMD TURN LEFT\n", b"OK CMD"),
    "subscribe": (b"AUTH admin1 adminpass\n", b"CMD TURN LEFT\n", b"CMD-ACK"),
    "colon": (b"AUTH:ADMIN:adminpass\n", b"CMD:TURN_LEFT\n", b"CMD:OK"),
}
MOST_SECONDS = 600
STUCK_READERS = 20
WARM_UP = 0.4  # by then the token table is full, and the allocator has its pools
SLACK = 5 * 2**20


class Soak:
    def __init__(self, ports):
        self.ports = ports
        self.acknowledged = Counter()
        self.deadline = time.monotonic() + MOST_SECONDS

    def connect(self, dialect):
        return socket.create_connection(("127.0.0.1", self.ports[dialect]), timeout=60)

    def visit(self, random):
        dialect = random.choice(list(DIALECTS))
        login, command, acknowledgement = DIALECTS[dialect]
        with self.connect(dialect) as sock:
            manner = random.choices(["drive", "reset", "garbage", "mute"], [13, 3, 3, 1])[0]
            if manner == "drive":
                count = random.randint(1, 5)
                replies = self.say_all(sock, login + command * count)
                if replies.count(acknowledgement) != count:
                    raise AssertionError(f"{count} commands in {dialect} got {replies!r}")
                self.acknowledged[threading.get_ident()] += count
            elif manner == "garbage":
                self.say_all(sock, random.randbytes(random.choice([10, 500, 5000])))
            elif manner == "reset":
                sock.sendall(login + command[:-3])
            # A reset, so that no port lingers in TIME_WAIT.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def say_all(self, sock, data):
        sock.sendall(data)
        sock.shutdown(socket.SHUT_WR)
        return b"".join(iter(lambda: sock.recv(65536), b""))

    def visits(self, count, seed):
        def work(worker):
            random = Random(f"{seed}-{worker}")
            for _ in range(worker, count, 8):
                if time.monotonic() > self.deadline:
                    raise TimeoutError(f"not done in {MOST_SECONDS} s")
                self.visit(random)

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(work, range(8)))

    def stuck_reader(self):
        """It asks for more than the buffers hold, and reads none of it."""
        sock = self.connect("colon")
        sock.settimeout(0.2)
        with suppress(TimeoutError):
            sock.sendall(b"AUTH:OBSERVER:\n" + b"?\n" * 200_000)
        return sock


def settle(process, descriptors, seconds):
    deadline = time.monotonic() + seconds
    while process.num_fds() > descriptors and time.monotonic() < deadline:
        time.sleep(0.1)
    return process.num_fds()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, default=100_000)
    total = parser.parse_args().connections
    prepare_load()
    peer = Vatp()
    ports = dict(zip(DIALECTS, itertools.chain([peer.port], iter(free_port, 0)), strict=False))
    listen = [f"--listen={name}=tcp:{port}:interface=127.0.0.1" for name, port in ports.items()]
    peer.options = ["--interval=0.05", *listen[1:]]  # the first is the peer's own
    with peer:
        time.sleep(1)
        soak, began = Soak(ports), time.monotonic()
        cold, descriptors = peer.memory(), peer.process.num_fds()
        stuck = [soak.stuck_reader() for _ in range(STUCK_READERS)]
        first = round(total * WARM_UP)
        soak.visits(first, seed=1)
        warm = peer.memory()
        soak.visits(total - first - len(stuck), seed=2)
        left = settle(peer.process, descriptors, 40)
        log = (peer.folder / "audit.log").read_text().splitlines()
        logged = sum("[admin1] [REQ] CMD" in line and line.endswith("LEFT") for line in log)
        acknowledged, memory = sum(soak.acknowledged.values()), peer.memory()
        sizes = " -> ".join(f"{size / 2**20:.1f}" for size in (cold, warm, memory))
        findings = {
            f"descriptors: {descriptors} -> {left}": left == descriptors,
            f"MiB at the start, warm, and at the end: {sizes}": memory - warm < SLACK,
            f"commands: {acknowledged:,} acknowledged, {logged:,} logged": logged == acknowledged,
            "no traceback": "Traceback" not in (peer.folder / "output").read_text(),
            "no internal error": "internal error" not in "".join(log),
        }
    print(f"{total:,} connections, {len(stuck)} of them stuck, in {time.monotonic() - began:.0f} s")
    for finding, good in findings.items():
        print("ok  " if good else "FAIL", finding)
    sys.exit(not all(findings.values()))


if __name__ == "__main__":
    main()
