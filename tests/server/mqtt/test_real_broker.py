"""Publishing and edges through a real Mosquitto."""

import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
import trustme

from helpers.processes import PATIENCE, ROOT, needs, posix, run

pytestmark = [posix, needs("mosquitto"), needs("mosquitto_pub")]
OK, AWAY, UNKNOWN = "RESP|OK", "RESP|ERROR:Vehicle unavailable", "RESP|ERROR:Outcome unknown"


def get(server, path):
    try:
        with urlopen(server.web + path) as response:
            return response.read().decode()
    except HTTPError as error:
        with error:
            return error.read().decode()


def until(admin, wanted):
    """Turn until the reply is of that kind."""
    deadline = time.monotonic() + PATIENCE
    while not admin.ask("CMD|TURN LEFT").startswith(wanted):
        assert time.monotonic() < deadline


def test_every_acknowledged_command_runs_once_while_each_part_is_killed(broker, serve, tmp_path):
    def start_origin():
        return serve(f"--publish={broker.url}", "--take-commands", "--log=vehicle.log")

    def start_edge(name):
        cluster = f"mqtt://127.0.0.1:{broker.closed_port},127.0.0.1:{broker.port}/car"
        return serve(f"--upstream={cluster}", f"--edge-name={name}", "--web=0", "--log=edge.log")

    origin, north, south = start_origin(), start_edge("north"), start_edge("south")
    assert get(north, "healthz") == "the upstream is away\n"
    broker.start()
    watcher, stop, replies = north.admin(), Event(), []

    def keep_driving(admin):
        """One at a time, and a refusal is followed by a reading, so it does not spin."""
        while not stop.is_set():
            replies.append(admin.ask("CMD|TURN RIGHT"))
            if replies[-1] in (AWAY, UNKNOWN):
                admin.line()

    with ThreadPoolExecutor() as pool:
        until(watcher, OK)
        driving = pool.submit(keep_driving, north.admin())
        try:
            broker.process.kill()
            until(watcher, AWAY)
            broker.start()
            until(watcher, OK)

            origin.kill()
            until(watcher, AWAY)
            assert (get(north, "healthz"), broker.next("status")["online"]) == (
                "the upstream is away\n",
                False,
            )
            restarted = start_origin()
            until(watcher, OK)

            last = south.admin()
            until(last, OK)
            last.send("CMD|TURN LEFT")
            south.kill()
            until(start_edge("south").admin(), OK)
        finally:
            stop.set()
        driving.result()

    assert (watcher.line()[:6], get(north, "healthz")) == ("TELEM|", "ok\n")
    log = (tmp_path / "vehicle.log").read_text()
    done = [f"RESP|{each}" for each in re.findall(r"\[RESP\] (OK:Turned right.*)", log)]
    # In order, each acknowledgement is one line. Only a command cut off by a kill may add one.
    rest = iter(done)
    acknowledged = [reply for reply in replies if reply not in (AWAY, UNKNOWN)]
    assert acknowledged
    assert all(reply in rest for reply in acknowledged)
    assert len(done) - len(acknowledged) <= min(2, replies.count(UNKNOWN))
    assert "[south@mqtt:0] [admin1] [REQ] CMD|TURN LEFT" in log
    assert not any("Two vehicles" in each.output for each in (origin, restarted, north))


def test_two_servers_on_one_prefix(broker, serve):
    broker.start()
    origins = [serve(f"--publish={broker.url}", "--take-commands") for _ in range(2)]
    edge = serve(f"--upstream={broker.url}")
    for each in (*origins, edge):
        each.wait_for("Two vehicles share the prefix")
    admin = edge.admin()
    assert all(admin.ask("CMD|TURN LEFT").startswith(OK) for _ in range(8))


@pytest.mark.parametrize("frozen", ["broker", "origin"])
def test_a_command_that_waited_in_a_frozen_process_never_runs(broker, serve, tmp_path, frozen):
    broker.start()
    origin = serve(f"--publish={broker.url}", "--take-commands", "--log=vehicle.log")
    admin = serve(f"--upstream={broker.url}").admin()
    until(admin, OK)
    process = (broker.process if frozen == "broker" else origin).popen
    process.send_signal(signal.SIGSTOP)
    assert admin.ask("CMD|SPEED UP") == UNKNOWN
    process.send_signal(signal.SIGCONT)
    until(admin, OK)
    assert "SPEED UP" not in (tmp_path / "vehicle.log").read_text()


def test_a_reading_that_waited_for_a_frozen_edge_is_dropped(broker, serve):
    broker.start()
    edge = serve(f"--upstream={broker.url}")
    edge.wait_for("Connected to the broker")
    admin = edge.admin()
    edge.popen.send_signal(signal.SIGSTOP)
    broker.publish("telemetry", b'{"speed": 1, "battery": 1}')
    time.sleep(1.2)  # This is the fault itself.
    edge.popen.send_signal(signal.SIGCONT)
    edge.wait_for("(?s)stood still.*works again")
    broker.publish("telemetry", b'{"speed": 2, "battery": 2}')
    assert admin.line().startswith("TELEM|2.0:")


def test_what_others_see_and_a_polite_end(broker, serve):
    broker.start()
    origin = serve(f"--publish={broker.url}")
    fields = ["speed", "battery", "temperature", "heading", "timestamp"]
    assert list(broker.next("telemetry")) == fields
    status = broker.next("status", "--retained-only")
    both = {"version": 1, "commands": False, "publisher": status["publisher"]}
    assert status == both | {"online": True, "heartbeat": 1}
    origin.stop(signal.SIGTERM)
    assert broker.next("status") == both | {"online": False}


def test_a_shell_is_the_vehicle_and_its_bad_payloads_are_only_counted(broker, serve):
    broker.start()
    broker.publish("telemetry", b'{"speed": 1, "battery": 1}', "-r", "-s")
    edge = serve(f"--upstream={broker.url}", "--web=0")
    edge.wait_for("Skipped a payload on car/telemetry: it was retained")
    admin = edge.admin()
    broker.publish("telemetry", b'{"speed": -1, "battery": 5}\nTELEM|9\n' * 100, "-l")
    broker.publish("telemetry", b" " * 5_000_000)
    broker.publish("telemetry", b'{"speed": 12.5, "battery": 80, "temperature": 20, "heading": 90}')
    assert admin.line() == "TELEM|12.5:80:20.0:EAST"
    assert "vatp_skipped_payloads_total 202.0" in get(edge, "metrics")
    assert edge.output.count("Skipped") == 4


def test_a_devices_odd_values_and_its_own_topics_are_named_once(broker, serve):
    broker.start()
    broker.publish("speed", b"12", "-r", "-s")
    broker.publish("battery/state", b"80", "-r", "-s")
    edge = serve(f"--upstream={broker.url}")
    edge.wait_for("Something publishes on car/")
    admin = edge.admin()
    for speed in (1, 1, 2):
        broker.publish("telemetry", b'{"speed": "%d", "battery": 100.4, "heading": -1}\0' % speed)
        assert admin.line() == f"TELEM|{speed}.0:100:0.0:NORTH"
    assert [edge.output.count(each) for each in ("Something", "its heading is no")] == [1, 1]


def test_a_client_certificate_an_id_and_the_likely_cause_of_a_hang_up(broker, serve, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    (ours := authority.issue_cert("van")).private_key_pem.write_to_path(tmp_path / "van.key")
    ours.cert_chain_pems[0].write_to_path(tmp_path / "van.pem")
    broker.start(
        "certfile pem\nkeyfile pem\ncafile ca.pem\nrequire_certificate true\nallow_anonymous true\n"
        f"listener {broker.closed_port} 127.0.0.1"
    )
    url, ca = f"--publish=mqtts://localhost:{broker.port}/car", "--publish-ca=ca.pem"
    serve(f"--publish={broker.url}").wait_for("it may want TLS")
    serve(url, ca).wait_for("it may want a client certificate")
    serve(f"--publish=mqtts://localhost:{broker.closed_port}/car").wait_for("may not speak TLS")
    options = [ca, "--publish-cert=van.pem", "--publish-key=van.key"]
    serve(f"{url}?client_id=van-7&keepalive=30", *options).wait_for("Connected to the broker")
    broker.process.wait_for(r"as van-7 \(.*k30\)")


def test_tls_passwords_and_the_manuals_acl(broker, serve, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    (tmp_path / "users").touch()
    for user in ("vehicle", "edge", "guest"):
        run("mosquitto_passwd", "-b", "users", user, "hunter2", cwd=tmp_path)
    manual = (ROOT / "docs" / "mqtt.md").read_text("utf-8")
    (tmp_path / "acl").write_text(re.search(r"(?s)```acl\n(.*?)```", manual)[1])
    broker.start("password_file users\nacl_file acl\ncertfile pem\nkeyfile pem")

    def start(option, user, *options, password="hunter2", host="localhost", ca=True):
        url = f"--{option}=mqtts://{user}@{host}:{broker.port}/car"
        trust = [f"--{option}-ca=ca.pem"] * ca
        return serve(url, *trust, *options, "--port=0", env={"VATP_MQTT_PASSWORD": password})

    refused = start("upstream", "edge", password="hunter3")
    untrusting = start("upstream", "edge", ca=False)
    misled = start("upstream", "edge", host="127.0.0.1")
    origin = start("publish", "vehicle", "--take-commands")
    edge, guest = start("upstream", "edge"), start("upstream", "guest").admin()
    until(edge.admin(), OK)
    assert (guest.line()[:6], guest.ask("CMD|SPEED UP")) == ("TELEM|", UNKNOWN)
    assert "SPEED UP" not in origin.output
    broker.process.wait_for("not authorised", times=3)
    assert refused.output.count("refused the login: Not authorized") == 1
    assert untrusting.output.count("TLS failed: unable to get local issuer") == 1
    assert misled.output.count("TLS failed: IP address mismatch") == 1
    assert not any("hunter" in each.output for each in (refused, origin, edge))


def test_a_refused_subscription_is_said_once(serve):
    """Mosquitto's ACL files never refuse one, so this broker is a script."""
    with socket.create_server(("127.0.0.1", 0)) as port:
        port.settimeout(PATIENCE)
        edge = serve(f"--upstream=mqtt://127.0.0.1:{port.getsockname()[1]}/car")
        for _ in range(3):
            with port.accept()[0] as raw:
                raw.recv(999)
                raw.sendall(b"\x20\2\0\0")
                raw.sendall(b"\x90\5" + raw.recv(999)[2:4] + b"\0\x80\x80")
        edge.wait_for("works again", times=2)
    assert edge.output.count("the broker refused car/status, car/reply") == 1


def test_a_broker_that_hangs_up_rather_than_share_the_status_is_not_asked_again(serve):
    def hear_until(raw, wanted):
        heard = b""
        while not re.search(wanted, heard):
            data = raw.recv(999)
            assert data
            heard += data
        return heard

    subscription = rb"(?s)\x82...\x00\x0acar/status"
    with socket.create_server(("127.0.0.1", 0)) as port:
        port.settimeout(PATIENCE)
        serve(f"--publish=mqtt://127.0.0.1:{port.getsockname()[1]}/car")
        for wanted in (subscription, b"car/telemetry"):
            with port.accept()[0] as raw:
                raw.settimeout(PATIENCE)
                raw.recv(999)
                raw.sendall(b"\x20\2\0\0")
                heard = hear_until(raw, wanted)
    assert not re.search(subscription, heard)
