"""Four edges and 30,000 observers on a three-node NATS cluster that loses a node. Linux only."""

import argparse
import re
import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing import Pipe, Process
from statistics import median

from crowd import Crowd
from peers import Peer, Vatp, find, free_port, prepare_load, read_until

EDGES = 4


class Node(Peer):
    name, program, cpus = "NATS", "nats-server", None

    def command(self):
        own, routes = self.options
        urls = ", ".join(f'"nats://127.0.0.1:{port}"' for port in routes)
        (self.folder / "conf").write_text(f"""
            server_name: n{own}
            listen: "127.0.0.1:{free_port()}"
            jetstream {{ store_dir: store }}
            cluster {{ name: bench, listen: "127.0.0.1:{own}", routes: [{urls}] }}
            mqtt {{ listen: "127.0.0.1:{self.port}" }}
        """)
        return [find(self.program), "-c", "conf"]


class Server(Vatp):
    """Speaks proto too, whose readings tell their time to the millisecond."""

    cpus = None

    def __init__(self, *options):
        self.proto = free_port()
        super().__init__(0, f"--listen=proto=tcp:{self.proto}:interface=127.0.0.1", *options)

    def wait_for_a_reading(self):
        with socket.create_connection(("127.0.0.1", self.proto), timeout=120) as sock:
            while b"DATA" not in read_until(sock, b"\n"):
                pass

    def reconnections(self):
        return len(re.findall("The broker .* works again", (self.folder / "output").read_text()))

    def brokers(self):
        return {each.raddr.port for each in self.process.net_connections() if each.raddr}


def seconds_to_reconnect(server, before, since):
    while server.reconnections() == before and time.monotonic() < since + 60:
        time.sleep(0.02)
    return round(time.monotonic() - since, 2)


def observe(edge, count, pipe):
    """In a process of its own, for the sake of the open-file limit."""
    with Crowd(edge) as crowd:
        crowd.join_gently(count)
        pipe.send("in")
        pipe.recv()
        crowd.drain(until_quiet_for=0.2)
        lines = dict.fromkeys(crowd.sockets, 0)
        while not pipe.poll():
            crowd.drain(until_quiet_for=0.3, counts=lines)
        pipe.send((min(lines.values()), max(lines.values())))


def listen(socks, seconds):
    """For each socket, when each reading came, by the reading's own time."""
    heard, end = {sock: {} for sock in socks}, time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        for sock in select.select(socks, [], [], left)[0]:
            now = time.monotonic()
            heard[sock] |= dict.fromkeys(re.findall(rb"ts=(\d+)", read_until(sock, b"\n")), now)
    return list(heard.values())


def cpu_per_reading(origin, socks, seconds):
    before = origin.cpu_seconds()
    direct, *relayed = listen(socks, seconds)
    delays = [each[ts] - direct[ts] for each in relayed for ts in each if ts in direct]
    return 1e3 * (origin.cpu_seconds() - before) / len(direct), 1e3 * median(delays)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observers", type=int, default=30_000)
    parser.add_argument("--interval", type=float, default=1)
    options = parser.parse_args()
    window = 15 * options.interval
    prepare_load(pinned=False)
    with ExitStack() as stack:
        routes = [free_port() for _ in range(3)]
        nodes = [stack.enter_context(Node(0, own, routes)) for own in routes]

        def url(first):
            order = nodes[first:] + nodes[:first]
            return f"mqtt://{','.join(f'127.0.0.1:{node.port}' for node in order)}/car"

        origin = stack.enter_context(
            Server(f"--publish={url(0)}", f"--interval={options.interval}")
        )
        edges = [stack.enter_context(Server(f"--upstream={url(n % 3)}")) for n in range(EDGES)]
        for edge in edges:
            edge.wait_for_a_reading()
        socks = [socket.create_connection(("127.0.0.1", each.proto)) for each in (origin, *edges)]
        idle_cpu, idle_delay = cpu_per_reading(origin, socks, window)

        pipes = []
        for edge in edges:
            ours, theirs = Pipe()
            Process(
                target=observe, args=(edge, options.observers // EDGES, theirs), daemon=True
            ).start()
            pipes.append(ours)
        for pipe in pipes:
            pipe.recv()
        for pipe in pipes:
            pipe.send("count")
        listen(socks, options.interval)
        busy_cpu, busy_delay = cpu_per_reading(origin, socks, window)

        (victim,) = (node for node in nodes if node.port in origin.brokers())
        cut_off = {
            each: each.reconnections() for each in (origin, *edges) if victim.port in each.brokers()
        }
        listen(socks, options.interval / 2)
        victim.popen.kill()
        killed, pool = time.monotonic(), stack.enter_context(ThreadPoolExecutor())
        back = [pool.submit(seconds_to_reconnect, *each, killed) for each in cut_off.items()]
        direct, *relayed = listen(socks, 2 * window)
        for pipe in pipes:
            pipe.send("stop")
        spread = [most - fewest for fewest, most in (pipe.recv() for pipe in pipes)]

    last = max(direct)  # which may still be on its way
    missed = [[ts for ts in direct if ts not in each and ts != last] for each in relayed]
    print(f"Readings missed by each edge: {[len(each) for each in missed]} of {len(direct) - 1}")
    print(f"Seconds until that node's clients were back: {[each.result() for each in back]}")
    print(f"Most by which two observers of one edge differ: {max(spread)} readings")
    print(f"Delay through broker and edge: {idle_delay:.1f} ms idle, {busy_delay:.1f} ms loaded")
    print(
        f"The vehicle's server, CPU per interval: {idle_cpu:.2f} ms idle, {busy_cpu:.2f} ms loaded"
    )


if __name__ == "__main__":
    main()
