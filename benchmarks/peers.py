"""The servers under test. Each runs on loopback, on the first CPU; the load has the last."""

import os
import resource
import shutil
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import trustme

LINE = b"TELEM|0.0:100:25.0:NORTH\n"
CPUS = sorted(os.sched_getaffinity(0))


def prepare_load(pinned=True):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    os.sched_setaffinity(0, CPUS[-1:] if pinned else CPUS)


def find(program):
    folders = [Path(sys.executable).parent, os.environ["PATH"], "/usr/sbin"]
    return shutil.which(program, path=os.pathsep.join(map(str, folders)))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def read_until(sock, ending):
    data = b""
    while ending not in data:
        if not (more := sock.recv(1 << 20)):
            raise ConnectionError(f"closed after {data[-80:]!r}")
        data += more
    return data


class Peer:
    """An observer sends ``hello``, waits for ``welcome``, and then gets LINE on each tick."""

    name = program = ""
    hello = welcome = publish_frame = b""
    publisher_hello = publisher_welcome = b""
    request = b""
    cpus = CPUS[:1]

    def __init__(self, observers=0, *options, tls=False):
        self.observers = observers
        self.options = options
        self.tls = ssl.create_default_context() if tls else None
        self.port = free_port()
        self._publisher = None

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self.folder = Path(self._folder.name)
        if self.tls:
            authority = trustme.CA()
            authority.configure_trust(self.tls)
            pem = authority.issue_cert("localhost").private_key_and_cert_chain_pem
            pem.write_to_path(self.folder / "pem")
        with open(self.folder / "output", "wb") as output:
            self.popen = subprocess.Popen(
                [str(each) for each in self.command()],
                cwd=self.folder,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                bufsize=0,
                preexec_fn=lambda: os.sched_setaffinity(0, self.cpus or CPUS),
            )
        self.process = psutil.Process(self.popen.pid)
        for _ in range(3000):
            if any(each.laddr.port == self.port for each in self.process.net_connections("tcp")):
                return self
            time.sleep(0.02)
        self.__exit__()
        raise RuntimeError(f"{self.name} did not start")

    def __exit__(self, *_):
        self.popen.kill()
        self.popen.communicate()
        self._folder.cleanup()

    def command(self):
        raise NotImplementedError

    def connect(self, hello=b"", welcome=b""):
        sock = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        sock.settimeout(None)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock = self.tls.wrap_socket(sock, server_hostname="localhost") if self.tls else sock
        sock.sendall(hello)
        read_until(sock, welcome)
        return sock

    def publish(self):
        if self._publisher is None:
            self._publisher = self.connect(self.publisher_hello, self.publisher_welcome)
        self._publisher.sendall(self.publish_frame)

    def cpu_seconds(self):
        """The scheduler's own count, in nanoseconds, over all threads."""
        threads = Path(f"/proc/{self.popen.pid}/task").iterdir()
        return sum(int((each / "schedstat").read_text().split()[0]) for each in threads) / 1e9

    def memory(self):
        return self.process.memory_info().rss


class Vatp(Peer):
    name, program = "twisted-vatp", "twistd"
    hello, welcome = b"AUTH|OBSERVER:observer1:obspass\n", b"OBSERVER\n"
    publisher_hello, publisher_welcome = b"AUTH|ADMIN:admin1:adminpass\n", b"ADMIN\n"
    request = b"CMD|TURN LEFT\n"
    log = ("--log=audit.log",)

    def command(self):
        kind = "ssl:privateKey=pem:port=" if self.tls else "tcp:"
        listen = f"--listen=rfc={kind}{self.port}:interface=127.0.0.1"
        return [find("twistd"), "-n", "--pidfile=", "vatp", listen, *self.log, *self.options]

    def admin(self):
        return self.connect(self.publisher_hello, self.publisher_welcome)


class VatpWithoutLog(Vatp):
    name, log = "twisted-vatp without `--log`", ()


class Simulation(Vatp):
    """It sends a reading each second by itself."""

    name = "twisted-vatp's simulation"

    def command(self):
        return [*super().command(), "--interval=1"]

    def publish(self):
        pass


class Relay(Vatp):
    """A gateway whose upstream is the benchmark, which thus sets the pace as for a broker."""

    def command(self):
        self._upstream = socket.create_server(("127.0.0.1", 0))
        self.options = [f"--upstream=proto://127.0.0.1:{self._upstream.getsockname()[1]}"]
        return super().command()

    def __enter__(self):
        super().__enter__()
        with self._upstream:
            self._publisher, _ = self._upstream.accept()
        self._publisher.sendall(b"WELCOME bench PROTO 1.0\nROLE VIEWER\n")
        return self

    publish_frame = b"DATA speed=0.0 battery=100 temp=25.0 heading=0\n"


class BareTwisted(Peer):
    name, program = "bare Twisted", "python"
    hello, welcome, request = Vatp.hello, Vatp.welcome, Vatp.request

    def command(self):
        return [sys.executable, Path(__file__).with_name("bare.py"), self.port]


class Bare(Peer):
    name, program = "bare C send loop", "cc"
    welcome = b"ready\n"

    def command(self):
        source = Path(__file__).with_name("bare.c")
        subprocess.run([find("cc"), "-O2", "-o", self.folder / "bare", source], check=True)
        return [self.folder / "bare", self.port, self.observers]

    def publish(self):
        self.popen.stdin.write(LINE)


class Redis(Peer):
    name, program = "Redis", "redis-server"
    hello, welcome = b"SUBSCRIBE t\r\n", b":1\r\n"
    _payload = b"$1\r\nt\r\n$%d\r\n%s\r\n" % (len(LINE), LINE)
    publish_frame = b"*3\r\n$7\r\nPUBLISH\r\n" + _payload
    request = b"*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n"

    def command(self):
        secure = "0 --tls-cert-file pem --tls-key-file pem --tls-auth-clients no --tls-port "
        port = secure * bool(self.tls) + str(self.port)
        options = f"--bind 127.0.0.1 --port {port} --maxclients 11000 --tcp-backlog 4096"
        return [find(self.program), *options.split(), "--save", ""]


class Nats(Peer):
    name, program = "NATS", "nats-server"
    publisher_hello, publisher_welcome = b'CONNECT {"verbose":false}\r\nPING\r\n', b"PONG\r\n"
    hello, welcome = b'CONNECT {"verbose":false}\r\nSUB t 1\r\nPING\r\n', b"PONG\r\n"
    publish_frame = b"PUB t %d\r\n%s\r\n" % (len(LINE), LINE)

    def command(self):
        return [find(self.program), "-a", "127.0.0.1", "-p", self.port]


class Mosquitto(Peer):
    name, program = "Mosquitto", "mosquitto"
    # MQTT 3.1.1: CONNECT with a clean session and no keep-alive; SUBSCRIBE to "t" at QoS 0.
    publisher_hello, publisher_welcome = b"\x10\x0c\0\4MQTT\4\2\0\0\0\0", b"\x20\2\0\0"
    hello, welcome = publisher_hello + b"\x82\6\0\1\0\1t\0", b"\x90\3\0\1\0"
    publish_frame = b"\x30%c\0\1t%s" % (3 + len(LINE), LINE)

    def command(self):
        settings = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nlog_dest none\n"
        (self.folder / "mosquitto.conf").write_text(settings)
        return [find(self.program), "-c", "mosquitto.conf"]
