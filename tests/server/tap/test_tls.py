import signal
import ssl
import sys
from datetime import datetime, timedelta, timezone
from types import SimpleNamespace
from urllib.request import urlopen

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from helpers.processes import posix, run, vatp
from twisted_vatp._support import tls

DAY = timedelta(days=1)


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


@pytest.mark.parametrize("line_end", [b"\r\n", b"\r"])
def test_a_private_ca_among_others(server, line_end):
    bundle = b"".join((server.folder / name).read_bytes() for name in ("other.pem", "ca.pem"))
    (server.folder / "bundle.pem").write_bytes(bundle.replace(b"\n", line_end))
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


@posix
def test_a_client_that_never_shakes_hands_does_not_hold_up_the_end(server):
    server.open("proto")
    server.wait_for("CONN")
    assert server.stop(signal.SIGTERM) in (0, -signal.SIGTERM)


RESOLVED_HERE = """
import socket, sys
resolve = socket.getaddrinfo
socket.getaddrinfo = lambda host, *rest: resolve("127.0.0.1", *rest)
from twisted_vatp._cli import main
main()
"""


def test_a_host_name_with_an_underscore_is_reached_and_verified(serve, tmp_path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "my_server")])
    now = datetime.now(timezone.utc)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - DAY, now + DAY)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("my_server")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (tmp_path / "pem").write_bytes(private + certificate.public_bytes(Encoding.PEM))
    ports = serve(
        "--listen=rfc=ssl:0:interface=127.0.0.1:privateKey=pem",
        "--listen=proto=tcp:0:interface=127.0.0.1",
    ).ports

    def turn(scheme, host, *options):
        url = f"{scheme}://admin:1234@{host}:{ports[scheme.removesuffix('+tls')]}"
        done = run("python", "-c", RESOLVED_HERE, "send", url, "turn-left", *options, cwd=tmp_path)
        return done.out[:13] or done.err.strip()

    assert turn("proto", "my_server") == turn("rfc+tls", "my_server", "--ca=pem") == "turn-left: ok"
    assert turn("rfc+tls", "my_other", "--ca=pem").endswith("the certificate is for another host")
    assert turn("rfc+tls", "my_server").endswith("certificate verify failed")


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_the_systems_own_store_is_used_where_openssl_does_not_know_it(monkeypatch, platform):
    pem = trustme.CA().cert_pem.bytes().decode()
    monkeypatch.setitem(
        sys.modules, "wassima", SimpleNamespace(root_pem_certificates=lambda: [pem])
    )
    monkeypatch.setattr(tls, "sys", SimpleNamespace(platform=platform))
    assert pem in tls.authorities(None)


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


def test_the_dashboard_answers_each_browser_that_offers_alpn(server, serve):
    web = serve("--web=ssl:0:interface=127.0.0.1:privateKey=server.pem").web
    context = ssl.create_default_context(cafile=server.folder / "ca.pem")
    context.set_alpn_protocols(["h2", "http/1.1"])
    for _ in range(2):
        with urlopen(web.replace("127.0.0.1", "localhost") + "healthz", context=context) as reply:
            assert reply.read() == b"ok\n"
