"""Real servers, real commands and real sockets, all on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from helpers.forked import ForkedTwist, run_forked

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
TOY = ROOT / "tests" / "helpers" / "toy_server.py"
DIALECTS = ["rfc", "proto", "token", "subscribe", "colon"]
TELEMETRY = re.compile(r"TELEM\||DATA |TLM |TELEMETRY[ :]")
PATIENCE = 30
MODULES = {"twist": "twisted", "pytest": "pytest"}
CALLS = {
    "vatp": "twisted_vatp._cli import main",
    "twistd": "twisted.scripts.twistd import run as main",
}

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, a shell or Unix sockets")


def needs(program):
    """CI installs it, so there a test fails without it."""
    missing = not shutil.which(program, path=environment()["PATH"]) and not os.environ.get("CI")
    return pytest.mark.skipif(missing, reason=f"{program} is not on PATH")


def command_line(argv):
    """On Windows, without the launchers: killing one would leave its Python running."""
    name, *rest = map(str, argv)
    if os.name == "posix":
        return [name, *rest]
    if name in CALLS:
        return [sys.executable, "-c", f"from {CALLS[name]}; main()", *rest]
    if name in MODULES:
        return [sys.executable, "-m", MODULES[name], *rest]
    return [sys.executable if name == "python" else name, *rest]


def environment(**extra):
    dropped = ("VATP_", "PYTHONDONTWRITEBYTECODE")  # hundreds of commands would each compile anew
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return (
        inherited | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}{os.pathsep}/usr/sbin"} | extra
    )


def run(*argv, input=b"", env=None, cwd=None):
    """Run a command to its end; it must not show a traceback."""
    argv, whole = command_line(argv), environment(**env or {})
    if argv[0] == "vatp" and "serve" not in argv and "PYTHONPATH" not in (env or {}):
        done = run_forked(argv, input, whole, cwd, timeout=100)
    else:
        done = subprocess.run(
            argv, input=input, env=whole, cwd=cwd, capture_output=True, timeout=100
        )
    done.out, done.err = (
        each.decode().replace(os.linesep, "\n") for each in (done.stdout, done.stderr)
    )
    assert "Traceback" not in done.out + done.err, done.out + done.err
    return done


def vatp(*arguments, **keywords):
    return run("vatp", *arguments, **keywords)


def free_ports(count=1):
    """Consecutive ports, below the range that clients draw from and apart for each test worker."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    for first in range(12000 + 500 * worker, 12500 + 500 * worker, count):
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return list(range(first, first + count))
    raise AssertionError("no free ports")


class Process:
    """A running command, whose output can be waited for."""

    def __init__(self, argv, cwd=None, env=None, **keywords):
        self.output = ""
        self._changed = threading.Condition()
        self._ended = False
        argv, whole = command_line(argv), environment(**env or {})
        if argv[0] == "twist" and not (env or keywords):
            self.popen = ForkedTwist(argv, cwd, whole)
        else:
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            self.popen = subprocess.Popen(
                argv, cwd=cwd, env=whole, stdin=subprocess.DEVNULL, **pipes, **keywords
            )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.popen.stdout:
            for line in self.popen.stdout:
                with self._changed:
                    self.output += line.decode(errors="replace").replace(os.linesep, "\n")
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait_for(self, pattern, times=1):
        def seen():
            return len(re.findall(pattern, self.output)) >= times

        with self._changed:
            self._changed.wait_for(lambda: seen() or self._ended, PATIENCE)
            assert seen(), f"no {pattern!r} in:\n{self.output}"

    def stop(self, signal):
        self.popen.send_signal(signal)
        status = self.popen.wait(PATIENCE)
        self._reader.join(PATIENCE)
        return status

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


def wait_for_port(process, port):
    """For a program that does not say when it listens."""
    while True:
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
            return
        with suppress(subprocess.TimeoutExpired):
            raise AssertionError(f"status {process.popen.wait(0.02)}: {process.output}")


class Server(Process):
    """`twist vatp`; unless told where, in all five dialects on ports that the kernel picks."""

    def __init__(self, folder, options, runner=("twist", "--log-format=text"), **keywords):
        options = [str(option) for option in options]
        if not any(re.match("--(listen|dialect|port)|[0-9]", option) for option in options):
            options += ["--dialect=all", "--port=0"]
        if not any(option.startswith("--interval") for option in options):
            options.insert(0, "--interval=0.05")
        self.folder = folder
        self._arguments = [*runner, "vatp", *options], folder
        self._keywords = keywords
        self._options = options
        self._clients = []

    def start(self):
        super().__init__(*self._arguments, **self._keywords)
        self.wait_for("Ready")
        found = re.findall(r"Serving (\S+) on \S+:(\d+)", self.output)
        self.ports = {name: int(port) for name, port in found}
        self.web = next(iter(re.findall(r"Dashboard at (\S+)", self.output)), None)

    def url(self, dialect, credentials="admin1:adminpass@"):
        return f"{dialect}://{credentials}127.0.0.1:{self.ports[dialect]}"

    def open(self, dialect, **keywords):
        return self.keep(Client(("127.0.0.1", self.ports[dialect]), **keywords))

    def keep(self, client):
        self._clients.append(client)
        return client

    def admin(self):
        client = self.open("rfc")
        assert client.ask("AUTH|ADMIN:admin1:adminpass") == "RESP|OK:Authenticated as ADMIN"
        return client

    def kill(self):
        super().kill()
        for client in self._clients:
            client.close()


class Client:
    def __init__(self, address, family=socket.AF_INET, receive_buffer=None, wrap=None):
        self.socket = socket.socket(family)
        self.socket.settimeout(PATIENCE)
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.connect(address)
        self.socket = wrap(self.socket) if wrap else self.socket
        self._file = self.socket.makefile("rb")

    def send(self, line):
        self.socket.sendall(line.encode() + b"\n")

    def line(self):
        """The next line, or None once the server has closed."""
        data = self._file.readline()
        assert data.endswith(b"\n") or not data, "half a line"
        return data.decode()[:-1] if data else None

    def reply(self):
        while (line := self.line()) and TELEMETRY.match(line):
            pass
        return line

    def ask(self, line):
        self.send(line)
        return self.reply()

    def close(self):
        self._file.close()
        self.socket.close()


@contextmanager
def toy_server(dialect, *fault):
    """Run someone else's server, and give an admin's URL for it."""
    with Process(["python", TOY, dialect, 0, *fault]) as process:
        process.wait_for("Listening")
        yield f"{dialect}://admin1:adminpass@127.0.0.1:{process.output.split()[2]}"
