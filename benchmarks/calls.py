"""Prints how many Python calls a command and a login make. It uses only what every release has.

Counts do not wander as timings do. With `-v` it names the calls.
"""

import json
import socket
import sys
import tempfile
from collections import Counter
from pathlib import Path

from twisted.internet import reactor

from twisted_vatp import VehicleService

TIMES = 200
LOGIN = b"AUTH|OBSERVER:observer1:obspass\n"


def calls_until_a_reply(sock, counts):
    def count(frame, event, argument):
        if event == "call" and "twisted_vatp" in (file := frame.f_code.co_filename):
            counts[f"{Path(file).stem}.{frame.f_code.co_name}"] += 1
        elif event == "call":
            counts[f"({Path(file).stem}.{frame.f_code.co_name})"] += 1

    sock.setblocking(False)
    while True:
        sys.setprofile(count)
        reactor.iterate()
        sys.setprofile(None)
        try:
            return sock.recv(4096)
        except BlockingIOError:
            continue


def log_in(address, line, counts):
    sock = socket.create_connection(address)
    sock.sendall(line)
    calls_until_a_reply(sock, counts)
    return sock


with tempfile.TemporaryDirectory() as folder:
    service = VehicleService(reactor, interval=3600, audit_log=Path(folder, "audit.log"))
    service.startService()
    port = reactor.listenTCP(0, service.factory("rfc"), interface="127.0.0.1").getHost().port
    admin = log_in(("127.0.0.1", port), b"AUTH|ADMIN:admin1:adminpass\n", Counter())
    commands, logins = Counter(), Counter()
    for _ in range(TIMES):
        admin.send(b"CMD|TURN LEFT\n")
        calls_until_a_reply(admin, commands)
    observers = [log_in(("127.0.0.1", port), LOGIN, logins) for _ in range(TIMES)]

if "-v" in sys.argv:
    for counts in (commands, logins):
        print(
            *(f"{name} {n / TIMES:.0f}" for name, n in counts.items() if n >= TIMES / 2), sep=", "
        )
print(json.dumps([round(counts.total() / TIMES) for counts in (commands, logins)]))
