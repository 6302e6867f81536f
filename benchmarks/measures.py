"""Each measurement. docs/performance.md describes the method."""

import json
import os
import select
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from crowd import Crowd
from peers import Nats, Simulation, Vatp, free_port, read_until

TICKS = 10
NO_TICKS = "--interval=3600"
TURN = Vatp.request
ROOT = Path(__file__).parent.parent


def fan_out(kind, observers, tls=False, interval=0):
    """Server CPU seconds per delivery, and bytes of memory per observer.

    With no ``interval``, each tick comes soon after the last has arrived.
    """
    with kind(observers, tls=tls) as peer, Crowd(peer) as crowd:
        time.sleep(0.3)  # let it finish starting
        empty = peer.memory()
        crowd.join_gently(observers)

        def tick():
            began = time.monotonic()
            peer.publish()
            crowd.read_one_tick()
            pause = 0 if kind is Simulation else began + interval - time.monotonic()
            time.sleep(max(0.05, pause))

        time.sleep(2.5 * (kind is Nats))  # it pings each client once, after 2 s
        crowd.drain(until_quiet_for=0.3)
        tick()
        cpu = peer.cpu_seconds()
        for _ in range(TICKS):
            tick()
        cpu = peer.cpu_seconds() - cpu
        return cpu / (TICKS * observers), (peer.memory() - empty) / observers


def memory_per_login(observers):
    """Bytes for each of so many observers, who log in to the simulation one after another."""
    with Simulation(observers) as peer, Crowd(peer) as crowd:
        peer.admin().close()  # The first login loads what all share.
        empty = peer.memory()
        crowd.join_gently(observers)
        crowd.drain(until_quiet_for=0.3)
        crowd.read_one_tick()
        return (peer.memory() - empty) / observers


def logins_in_groups(kinds, size):
    """For each kind, server CPU seconds per login if so many come at once, in alternate blocks."""
    with ExitStack() as stack:
        peers = [
            stack.enter_context(kind(0, *[NO_TICKS] * issubclass(kind, Vatp))) for kind in kinds
        ]
        crowds = [stack.enter_context(Crowd(peer)) for peer in peers]
        costs = {kind: [] for kind in kinds}
        for _ in range(15):
            for peer, crowd in zip(peers, crowds, strict=True):
                before = peer.cpu_seconds()
                for _ in range(4):
                    crowd.join(size)
                costs[type(peer)].append((peer.cpu_seconds() - before) / (4 * size))
    return costs


def requests_and_logins(kinds):
    """For each kind, server CPU seconds per command and per login, in alternate blocks."""
    with ExitStack() as stack:
        peers = [
            stack.enter_context(kind(0, *[NO_TICKS] * issubclass(kind, Vatp))) for kind in kinds
        ]
        drivers = [peer.connect(peer.publisher_hello, peer.publisher_welcome) for peer in peers]
        crowds = [stack.enter_context(Crowd(peer)) for peer in peers]
        costs = {kind: ([], []) for kind in kinds}
        for _ in range(15):
            for peer, driver, crowd in zip(peers, drivers, crowds, strict=True):
                commands, logins = costs[type(peer)]
                before = peer.cpu_seconds()
                for _ in range(1000):
                    driver.send(peer.request)
                    driver.recv(4096)
                between = peer.cpu_seconds()
                crowd.join_gently(200)
                commands.append((between - before) / 1000)
                logins.append((peer.cpu_seconds() - between) / 200)
    return costs


def wait_during_ticks(observers, interval):
    """The worst wait for a command as a share of its tick, and that tick's length."""
    with Vatp(observers, f"--interval={interval}") as peer, Crowd(peer) as crowd:
        crowd.join_gently(observers)
        admin = peer.admin()
        first, *_, last = crowd.sockets.values()
        crowd.drain(until_quiet_for=interval / 4)
        shares = []
        while len(shares) < TICKS:
            began, waits = None, []
            while True:
                asked = time.perf_counter()
                admin.send(TURN)
                while b"RESP" not in admin.recv(4096):
                    pass
                now = time.perf_counter()
                reached = select.poll()
                for sock in (first, last):
                    reached.register(sock, select.POLLIN)
                arrivals = len(reached.poll(0))
                if arrivals:
                    began = began or asked
                    waits.append(now - asked)
                if arrivals == 2:
                    break
            shares.append((max(waits) / (now - began), now - began))
            crowd.drain(until_quiet_for=interval / 4)
    return max(shares)


def crowd_costs(observers):
    """Seconds for all to connect at once, to be listed, and to leave; a wait during the lists."""
    colon_port = free_port()
    peer = Vatp(observers, NO_TICKS, f"--listen=colon=tcp:{colon_port}:interface=127.0.0.1")
    with peer, Crowd(peer) as crowd, socket.create_connection(("127.0.0.1", colon_port)) as admin:

        def ask(line):
            admin.sendall(line)
            return read_until(admin, b"\n")

        ask(b"AUTH:ADMIN:1234\n")
        connecting = _timed(lambda: crowd.join(observers))
        if ask(b"CMD:LIST_CLIENTS\n").count(b"OBSERVER") != observers:
            raise AssertionError("the list is not whole")
        listing = median(_timed(lambda: ask(b"CMD:LIST_CLIENTS\n")) for _ in range(9))
        other, waits = peer.admin(), []
        for _ in range(9):
            admin.sendall(b"CMD:LIST_CLIENTS\n")
            done = select.poll()
            done.register(admin, select.POLLIN)
            while not done.poll(0):
                waits.append(_timed(lambda: (other.send(TURN), other.recv(4096))))
            read_until(admin, b"\n")
        descriptors = peer.process.num_fds() - observers

        def leave():
            crowd.leave()
            while peer.process.num_fds() > descriptors:
                time.sleep(0.002)

        return connecting, listing, _timed(leave), max(waits, default=0)


def pipelining(commands):
    """Seconds for so many commands sent at once; another client's worst wait; memory growth."""
    with Vatp(0, NO_TICKS) as peer:
        flooder, other = peer.admin(), peer.admin()
        before, began, ended = peer.memory(), time.perf_counter(), []

        def read_replies():
            replies = 0
            while replies < commands:
                time.sleep(0.002)
                replies += flooder.recv(1 << 20).count(b"\n")
            ended.append(time.perf_counter())

        threading.Thread(target=flooder.sendall, args=[TURN * commands], daemon=True).start()
        threading.Thread(target=read_replies, daemon=True).start()
        waits = []
        while not ended:
            waits.append(_timed(lambda: (other.send(TURN), other.recv(4096))))
            time.sleep(0.005)
        return ended[0] - began, max(waits), peer.memory() - before


def beside_a_revision(script, revision, rounds=1):
    """The JSON that a script prints with this tree and with a revision, in alternate runs."""

    def run(tree):
        path = os.pathsep.join([str(tree), f"{tree}/dialects"])
        command = [sys.executable, ROOT / "benchmarks" / script]
        return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))

    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", revision])
        subprocess.run(["tar", "-xC", old], input=archive, check=True)
        return zip(*[(run(ROOT), run(old)) for _ in range(rounds)], strict=True)


def codec_costs(revision):
    """The output of codec_speed.py for this tree and for a revision: the best of three runs."""

    def best(runs):
        return {
            name: [min(each) for each in zip(*(one[name] for one in runs), strict=True)]
            for name in runs[0]
        }

    return map(best, beside_a_revision("codec_speed.py", revision, rounds=3))


def _timed(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began
