"""The toy on real sockets, with a thread for each client: toy_server.py DIALECT PORT [FAULT...]"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import contextmanager, nullcontext, suppress

sys.path.append(os.path.dirname(__file__))  # An embedded Python does not do this.

from toy import Died, Frozen, Toy

toy = Toy(sys.argv[1], sys.argv[3:])
lock = threading.Lock()
if toy.has("sigpipe"):
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)


@contextmanager
def in_turn():
    try:
        with lock:
            yield
    except Died as died:
        os.kill(os.getpid(), getattr(signal, died.args[0], signal.SIGTERM))
    except Frozen as frozen:
        with lock if frozen.args[0] else nullcontext():
            threading.Event().wait()


class Client:
    def __init__(self, connection, port):
        self.connection, self.port, self.closed = connection, port, False

    def send(self, data):
        with suppress(OSError):
            self.connection.sendall(data)

    def close(self):
        self.closed = True

    def serve(self):
        with self.connection:
            with suppress(OSError):
                while not self.closed and (data := self.connection.recv(65536)):
                    with in_turn():
                        toy.receive(self, data)
            with in_turn():
                toy.leave(self)


def broadcast():
    while True:
        time.sleep(0.25 - time.time() % 0.25)
        with in_turn():
            toy.broadcast()


with socket.socket() as listener:
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not toy.has("no-reuse"))
    listener.bind(("127.0.0.1", int(sys.argv[2])))
    listener.listen(64)
    print("Listening on", listener.getsockname()[1], flush=True)
    threading.Thread(target=broadcast, daemon=True).start()
    while True:
        connection, (_, port) = listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client = Client(connection, port)
        if toy.has("zombies"):
            os.posix_spawnp("true", ["true"], {})
        with in_turn():
            toy.accept(client)
        threading.Thread(target=client.serve, daemon=True).start()
