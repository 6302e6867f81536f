"""The log names the cause when a broker turns us away."""

import socketserver
import ssl
from contextlib import contextmanager
from threading import Thread

import pytest

from helpers.processes import needs, posix, run
from twisted_vatp._server.mqtt.url import BrokerURL

WELCOME = b"\x20\2\0\0"


@contextmanager
def scripted_broker(answer):
    """`answer` gets the CONNECT packet. After no answer, the broker hangs up."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            if data := answer(self.request.recv(999)):
                self.request.sendall(data)
                while self.request.recv(999):
                    pass

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as broker:
        broker.daemon_threads, broker.handle_error = True, lambda *_: None
        Thread(target=broker.serve_forever, args=[0.01]).start()
        try:
            yield f"mqtt://127.0.0.1:{broker.server_address[1]}"
        finally:
            broker.shutdown()


@pytest.mark.parametrize(
    ("code", "words"),
    [(1, "it refuses MQTT 3.1.1"), (2, "add ?client_id="), (3, "unavailable"), (4, "the login")],
)
@pytest.mark.parametrize("option", ["--publish", "--upstream"])
def test_each_code_of_connack(serve, option, code, words):
    with scripted_broker(lambda _: b"\x20\2\0" + bytes([code])) as url:
        server = serve(f"{option}={url}/car")
        server.wait_for("is failing.*\n")
    assert (words in server.output, "TLS" in server.output) == (True, False)


def test_a_broker_that_takes_no_dot_in_a_topic(serve):
    with scripted_broker(lambda connect: b"" if b"a.b" in connect else WELCOME) as url:
        server = serve(f"--publish={url}/a.b")
        server.wait_for("refuses the will on a.b/status; .* no . or space in the prefix")
    assert "TLS" not in server.output


@pytest.mark.parametrize("script", [[b""], [b"", WELCOME] * 99], ids=["starting", "half-dead"])
def test_a_broker_that_hangs_up_by_chance_is_not_taken_to_lack_anything(serve, script):
    answers = iter(script)
    with scripted_broker(lambda _: next(answers, WELCOME)) as url:
        server = serve(f"--publish={url}/a.b")
        server.wait_for("works again")
    assert [word for word in ("retain", "prefix", "TLS") if word in server.output] == []


@posix
@needs("mosquitto")
def test_without_retained_messages_it_says_so_and_works(broker, serve):
    broker.start("allow_anonymous true\nretain_available false")
    origin = serve(f"--publish={broker.url}")
    assert serve(f"--upstream={broker.url}").admin().line().startswith("TELEM|")
    assert broker.next("status")["online"]
    assert (origin.output.count("keeps no retained"), "failing" in origin.output) == (1, False)


@posix
@needs("mosquitto")
@needs("openssl")
def test_a_ca_with_no_key_usage_is_trusted_on_every_python(broker, serve, tmp_path, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -x509 {key} -keyout ca.key -out ca.pem -subj /CN=ca",
        f"req {key} -keyout key -out csr -subj /CN=localhost",
        "x509 -req -in csr -CA ca.pem -CAkey ca.key -CAcreateserial -out pem",
    ):
        assert run("openssl", *command.split(), cwd=tmp_path).returncode == 0
    broker.start("allow_anonymous true\ncertfile pem\nkeyfile key")
    url = f"mqtts://localhost:{broker.port}/car"
    serve(f"--publish={url}", "--publish-ca=ca.pem").wait_for("Connected to the broker")

    strict = ssl.create_default_context()  # From Python 3.13, this is the default.
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda **_: strict)
    context = BrokerURL.parse(url).context(tmp_path / "ca.pem")
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)
