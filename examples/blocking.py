"""A blocking socket: python blocking.py rfc localhost 8080 admin1 adminpass"""

import socket
import sys

from twisted_vatp import Action, ClientConnection, Command, Poll, Telemetry


def main(dialect: str, host: str, port: str, user: str, password: str) -> None:
    client = ClientConnection(dialect, user=user, password=password)
    client.send(Command(Action.SPEED_UP))  # It waits for the login.
    if client.must_poll:
        client.send(Poll())
    with socket.create_connection((host, int(port))) as sock:
        while True:
            sock.sendall(client.data_to_send())
            sock.settimeout(client.flush_after)
            try:
                messages = client.receive_data(sock.recv(4096))
            except TimeoutError:
                messages = client.flush()
            for message in messages:
                print(message)
                if isinstance(message, Telemetry) and message.speed:
                    return


if __name__ == "__main__":
    main(*sys.argv[1:])
