import json
from xml.etree import ElementTree

import pytest

from processes import DIALECTS, free_ports, toy_server, vatp

NONE_OF_THE_FIVE = ["request-token", "role", "logout", "poll", "stop", "unsubscribe"]


def check(url, *options):
    done = vatp("check", url, "--interval=0.25", "--json", *options)
    assert "adminpass" not in done.out + done.err
    done.results = {row["name"]: row for row in map(json.loads, done.out.splitlines())}
    done.found = {
        name: row["verdict"]
        for name, row in done.results.items()
        if row["verdict"] in ("fail", "warning")
    }
    done.skipped = {name for name, row in done.results.items() if row["verdict"] == "skipped"}
    return done


@pytest.mark.parametrize(
    ("dialect", "lacking"),
    [
        ("rfc", "greeting token-login wrong-token hello ping goodbye"),
        ("proto", "token-login wrong-token ping"),
        ("token", "greeting hello ping user-list long-user-list"),
        ("subscribe", "greeting hello ping"),
        ("colon", "greeting token-login wrong-token hello"),
    ],
)
def test_our_server_passes_all_that_its_dialect_has(serve, dialect, lacking):
    server = serve("--interval=0.25", "--udp")
    done = check(server.url(dialect))
    assert (done.found, done.skipped, done.returncode) == (
        {},
        {*lacking.split(), *NONE_OF_THE_FIVE},
        0,
    )
    assert "this will drive the vehicle" in done.err.splitlines()[0]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_correct_server_with_other_words_steps_and_start_passes(dialect):
    with toy_server(dialect) as url:
        done = check(url)
    assert (done.found, done.returncode) == ({}, 0)
    assert done.skipped.isdisjoint({"speed-up", "slow-down", "turn-left", "top-speed", "crlf"})


@pytest.mark.parametrize(
    ("dialect", "fault", "name"),
    [
        ("rfc", "first-only", "several-in-one-packet"),
        ("colon", "no-reassembly", "split-across-packets"),
        ("subscribe", "no-crlf", "crlf"),
        ("token", "no-token", "token-login"),
        ("colon", "deaf-observers", "observer-telemetry"),
        ("proto", "no-header", "user-list"),
        ("proto", "no-end", "user-list"),
        ("colon", "long-list", "long-user-list"),
        ("rfc", "endless-line", "long-user-list"),
        ("token", "fractional-battery", "telemetry-format"),
        ("rfc", "no-left", "turn-left"),
        ("colon", "open-door", "command-without-login"),
        ("subscribe", "trust", "observer-permissions"),
        ("proto", "any-password", "wrong-password"),
        ("subscribe", "no-goodbye", "goodbye"),
        ("token", "own-words", "top-speed"),
        ("proto", "known-words", "top-speed"),
        ("colon", "overflow", "overlong-line"),
    ],
)
def test_each_fault_is_caught_by_its_check_and_no_other(dialect, fault, name):
    with toy_server(dialect, fault) as url:
        done = check(url, "--timeout=2")
    mild = fault in ("no-crlf", "known-words", "overflow")
    expected = ({name: "warning"}, 0) if mild else ({name: "fail"}, 1)
    assert (done.found, done.returncode) == expected
    assert all(done.results[name][part] for part in ("why", "sent", "expected", "received"))


def test_read_only_sends_no_driving_command_and_a_wrong_period_fails(serve, tmp_path):
    server = serve("--interval=0.1", "--log=audit.log")
    done = check(server.url("colon"), "--read-only", f"--junit={tmp_path}/report.xml")
    assert done.found == {"telemetry-period": "fail"}
    assert "[REQ] CMD:LIST_CLIENTS" in (log := (tmp_path / "audit.log").read_text())
    assert [word for word in ("SPEED", "SLOW", "TURN", "RECHARGE") if word in log] == []
    suite = ElementTree.parse(tmp_path / "report.xml").getroot()
    assert (suite.get("failures"), suite.get("tests")) == ("1", str(len(done.results)))
    assert "every 0.25 s" in suite.find("testcase[@name='telemetry-period']/failure").text
    assert suite.find("testcase[@name='speed-up']/skipped").get("message") == "--read-only"


def test_a_refused_login_and_an_unreachable_server(serve):
    done = check(serve("--interval=0.25").url("proto", "admin1:hunter2@"))
    assert (done.returncode, done.found) == (3, {"admin-login": "fail"})
    assert done.results["admin-login"]["sent"] == r"'AUTH admin1 ***\n'"
    assert check(f"proto://127.0.0.1:{free_ports()[0]}").returncode == 3


def test_a_top_speed_that_the_battery_cannot_reach_is_not_called_a_pass(serve):
    done = check(serve("--interval=0.25", "--battery=20").url("token"))
    assert (done.found, done.results["top-speed"]["verdict"]) == ({}, "skipped")
