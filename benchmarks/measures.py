"""Each measurement. docs/performance.md describes the method."""

import select
import socket
import threading
import time
from contextlib import nullcontext
from statistics import median
from timeit import Timer

from twisted.internet.task import Clock

from crowd import Crowd
from peers import Nats, Redis, Vatp, free_port, read_until
from twisted_vatp import SimulatedVehicle, get_dialect

INTERVAL = 0.4
TICKS = 10
NO_TICKS = "--interval=3600"
TURN = b"CMD|TURN LEFT\n"


def fan_out(kind, observers):
    """Server CPU seconds per delivery, and bytes of memory per observer."""
    options = [f"--interval={INTERVAL}"] if kind is Vatp else []
    with kind(observers, *options) as peer, Crowd(peer) as crowd:
        time.sleep(0.3)  # let it finish starting
        empty = peer.memory()
        crowd.join_gently(observers)

        def tick():
            due = time.monotonic() + INTERVAL
            peer.publish()
            crowd.read_one_tick()
            if kind is not Vatp:
                time.sleep(max(0, due - time.monotonic()))

        for _ in range(7 if kind is Nats else 2):  # NATS pings each client once, after 2 s
            tick()
        crowd.received.clear()
        cpu = peer.cpu_seconds()
        for _ in range(TICKS):
            tick()
        cpu = peer.cpu_seconds() - cpu
        _verify(peer, crowd, observers)
        return cpu / (TICKS * observers), (peer.memory() - empty) / observers


def _verify(peer, crowd, observers):
    streams = set(crowd.received.values())
    stream = next(iter(streams))
    whole = stream == peer.frame * TICKS if peer.frame else stream.count(b"TELEM|") == TICKS
    if len(crowd.received) != observers or len(streams) != 1 or not whole:
        raise AssertionError(f"not every observer of {peer.name} got every line")


def round_trips(with_redis):
    """Median seconds for a command of ours and for Redis's INCR, taken in alternate blocks."""

    def block(sock, request):
        for _ in range(1000):
            began = time.perf_counter()
            sock.send(request)
            sock.recv(4096)
            yield time.perf_counter() - began

    ours, theirs = [], []
    with Vatp(0, NO_TICKS) as vatp, Redis() if with_redis else nullcontext() as redis:
        admin, counter = vatp.admin(), redis and redis.connect()
        for _ in range(20):
            ours += block(admin, TURN)
            theirs += block(counter, b"*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n") if redis else []
    return median(ours), median(theirs) if theirs else None


def wait_during_ticks(observers):
    """The worst wait for a command as a share of its tick, and that tick's length."""
    with Vatp(observers, f"--interval={INTERVAL}") as peer, Crowd(peer) as crowd:
        crowd.join_gently(observers)
        admin = peer.admin()
        first, *_, last = crowd.sockets.values()
        crowd.read_one_tick()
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
            crowd.read(until_quiet_for=0.05)
    return max(shares)


def crowd_costs(observers):
    """Seconds for all to connect at once, for a list of them, and for them all to leave."""
    colon_port = free_port()
    peer = Vatp(observers)
    listen = {"rfc": peer.port, "colon": colon_port}
    peer.options = [
        NO_TICKS,
        *(f"--listen={d}=tcp:{p}:interface=127.0.0.1" for d, p in listen.items()),
    ]
    with peer, Crowd(peer) as crowd, socket.create_connection(("127.0.0.1", colon_port)) as admin:

        def ask(line):
            admin.sendall(line)
            return read_until(admin, b"\n")

        ask(b"AUTH:ADMIN:1234\n")
        connecting = _timed(lambda: crowd.join(observers))
        if ask(b"CMD:LIST_CLIENTS\n").count(b"OBSERVER") != observers:
            raise AssertionError("the list is not whole")
        listing = median(_timed(lambda: ask(b"CMD:LIST_CLIENTS\n")) for _ in range(9))
        descriptors = peer.process.num_fds() - observers

        def leave():
            crowd.leave()
            while peer.process.num_fds() > descriptors:
                time.sleep(0.002)

        return connecting, listing, _timed(leave)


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


def codec_speed(name):
    """Telemetry lines per second, written and read."""
    dialect = get_dialect(name)
    writer, reader = dialect.server_codec(), dialect.client_codec()
    reading = SimulatedVehicle(Clock()).read()
    line = writer.encode(reading).strip()
    work = (lambda: writer.encode(reading), lambda: reader.decode(line))
    return [10_000 / min(Timer(each).repeat(3, 10_000)) for each in work]


def _timed(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began
