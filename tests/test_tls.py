import signal
import ssl

import pytest
import trustme

from processes import vatp


@pytest.fixture
def server(serve, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    certificate = authority.issue_cert("localhost")
    certificate.private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    endpoint = "ssl:0:interface=127.0.0.1:privateKey=server.pem"
    return serve(
        f"--listen=rfc={endpoint}", f"--listen=colon={endpoint}", f"--listen=proto={endpoint}"
    )


def send(server, host, *options):
    url = f"rfc+tls://admin:1234@{host}:{server.ports['rfc']}"
    return vatp("send", url, "speed-up", *options, cwd=server.folder)


def test_a_private_ca_among_others(server):
    bundle = b"".join((server.folder / name).read_bytes() for name in ("other.pem", "ca.pem"))
    (server.folder / "bundle.pem").write_bytes(bundle.replace(b"\n", b"\r\n"))
    assert send(server, "localhost", "--ca=bundle.pem").out == "speed-up: ok, 10 km/h\n"


@pytest.mark.parametrize(
    ("host", "options", "complaint"),
    [
        ("localhost", [], "certificate verify failed"),
        ("localhost", ["--ca=other.pem"], "certificate verify failed"),
        ("127.0.0.1", ["--ca=ca.pem"], "the certificate is for another host"),
    ],
)
def test_an_untrusted_server_never_hears_the_password(server, host, options, complaint):
    done = send(server, host, *options)
    assert (done.returncode, done.err) == (3, f"vatp: TLS failed: {complaint}\n")
    server.wait_for("DISC")
    assert "REQ" not in server.output


def test_another_tls_client_gets_telemetry_replies_and_a_goodbye(server):
    context = ssl.create_default_context(cafile=server.folder / "ca.pem")
    client = server.open(
        "colon", wrap=lambda raw: context.wrap_socket(raw, server_hostname="localhost")
    )
    assert client.ask("AUTH:OBSERVER:") == "AUTH:OK:OBSERVER"
    assert client.line().startswith("TELEMETRY:")
    client.socket.sendall(b"PING:\n" * 5000)
    assert {client.reply() for _ in range(5000)} == {"PONG:"}
    server.open("rfc")  # never shakes hands, and must not hold up the end
    server.stop(signal.SIGTERM)
    assert [client.reply(), client.reply()] == ["DISCONNECT:server_shutdown", None]


def test_a_gateway_to_a_tls_upstream(server, serve):
    url = f"rfc+tls://admin:1234@localhost:{server.ports['rfc']}"
    assert serve(f"--upstream={url}", "--upstream-ca=ca.pem").admin().line().startswith("TELEM|")


def test_a_greeting_waits_for_a_slow_handshake(server):
    context = ssl.create_default_context(cafile=server.folder / "ca.pem")

    def shake_hands_late(raw):
        server.wait_for("CONN")
        assert send(server, "localhost", "--ca=ca.pem").returncode == 0  # the reactor has turned
        return context.wrap_socket(raw, server_hostname="localhost")

    assert server.open("proto", wrap=shake_hands_late).line() == "WELCOME twisted-vatp PROTO 1.0"


@pytest.mark.parametrize("command", [["check", "--interval=0.05"], ["fuzz", "--seconds=0.5"]])
def test_check_and_fuzz_name_an_untrusted_certificate(server, command):
    url = f"colon+tls://:1234@localhost:{server.ports['colon']}"
    done = vatp(*command, url)
    assert (done.returncode, done.out, "certificate verify failed" in done.err) == (3, "", True)
