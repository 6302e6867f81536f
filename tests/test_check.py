import json
import re
from xml.etree import ElementTree

import pytest

from checked import check_in_memory, check_toy
from processes import DIALECTS, TOY, free_ports, posix, vatp
from twisted_vatp import get_dialect
from twisted_vatp._check import CHECKS
from world import World

NONE_OF_THE_FIVE = {"request-token", "role", "logout", "poll", "stop", "unsubscribe"}
TOKENS = "token-login token-after-close wrong-token nearly-right-token"


@pytest.mark.parametrize(
    ("dialect", "lacking"),
    [
        ("rfc", f"greeting {TOKENS} hello hello-without-name ping goodbye"),
        ("proto", f"{TOKENS} ping"),
        ("token", "greeting hello hello-without-name ping user-list long-user-list"),
        ("subscribe", "greeting hello hello-without-name ping"),
        ("colon", f"greeting {TOKENS} hello hello-without-name"),
    ],
)
def test_our_server_passes_all_that_its_dialect_has_in_about_a_minute(dialect, lacking, logged):
    world = World()
    began = world.clock.seconds()
    results = check_in_memory(world.clock, get_dialect(dialect), world.factory(dialect))
    assert (results.found, results.having("skipped")) == ({}, {*lacking.split(), *NONE_OF_THE_FIVE})
    assert world.clock.seconds() - began < 70
    assert not any("Refusing logins" in text for text in logged)


@pytest.mark.parametrize(
    ("dialect", "quirk"),
    [*((each, "") for each in DIALECTS), ("subscribe", "stays-at-its-limits"), ("colon", "full")],
)
def test_a_correct_server_with_other_words_steps_and_start_passes(dialect, quirk):
    results = check_toy(dialect, quirk)
    assert results.found == {}
    assert results.having("pass") >= {
        "speed-up",
        "slow-down",
        "turn-left",
        "top-speed",
        "crlf",
        "crowd",
    }


@pytest.mark.parametrize(
    ("dialect", "fault", "name", "why"),
    [
        ("rfc", "first-only", "several-in-one-packet", "only one of two"),
        ("colon", "no-reassembly", "split-across-packets", "in two packets"),
        ("subscribe", "no-crlf", "crlf?", "CRLF"),
        ("proto", "blank-closes", "blank-line?", "a blank line closes"),
        ("proto", "bare-hello", "hello-without-name", "not refused"),
        ("proto", "no-too-long", "overlong-line?", "does not get the error"),
        ("token", "no-token", "token-login", "just issued is refused"),
        ("subscribe", "token-dies", "token-after-close", "dies with the connection"),
        ("subscribe", "empty-token", "nearly-right-token", "^an empty token lets"),
        ("token", "token-case", "nearly-right-token", "^an other-case token lets"),
        ("proto", "any-password", "wrong-password", "a wrong password lets"),
        ("proto", "empty-password", "nearly-right-password", "^an empty password lets"),
        ("colon", "short-password", "nearly-right-password", "^a cut-short password lets"),
        ("token", "long-password", "nearly-right-password", "^a lengthened password lets"),
        ("rfc", "any-case", "nearly-right-password", "^an other-case password lets"),
        ("colon", "deaf-observers", "observer-telemetry", "an observer gets no"),
        ("proto", "no-header", "user-list", "lacks its header$"),
        ("proto", "no-end", "user-list", "lacks its end"),
        ("proto", "no-header no-end", "user-list", "its header and its end"),
        ("colon", "count-too-high", "user-list", "counts 6 users and lists 5"),
        ("subscribe", "count-too-low", "user-list", "counts 4 users and lists 5"),
        ("subscribe", "cut-list", "long-user-list", "stops after 73 of 205 users"),
        ("colon", "long-list", "long-user-list", "died at a user list with 200 more"),
        ("rfc", "endless-line", "long-user-list", "over the dialect's limit"),
        ("token", "fractional-battery", "telemetry-format", "not written as"),
        ("rfc", "no-left", "turn-left", "does not show its effect"),
        ("colon", "own-ok", "speed-up?", "in other words"),
        ("colon", "open-door", "command-without-login", "obeyed with no login$"),
        ("subscribe", "trust", "observer-permissions", "observer's command was obeyed"),
        ("subscribe", "no-goodbye", "goodbye", "does not know the goodbye"),
        ("token", "own-words", "top-speed", "not the refusal"),
        ("proto", "known-words", "top-speed?", "in other words"),
        ("token", "shifting", "clients-come-and-go", "an observer's request was obeyed; older"),
        ("colon", "stale-role", "clients-come-and-go", "the role of one that had left"),
        ("rfc", "goes-deaf", "clients-come-and-go", "an older connection went deaf"),
        ("colon", "race", "clients-at-once", "a race"),
        ("colon", "overflow", "overlong-line?", "died after an overlong line"),
        ("rfc", "freeze", "binary-line?", "answers nobody after a line of binary"),
        ("token", "small-array", "crowd", "died with about 100 clients"),
        ("rfc", "small-array", "crowd", "died with about 100 clients"),
        ("colon", "lifetime", "connections-in-a-lifetime", "after 60 connections .* closes every"),
        ("rfc", "sigpipe", "client-leaves-early", "died after a client left without reading"),
        ("colon", "stillborn", "connection", "died at its first connection"),
        ("proto", "dies-at-login", "admin-login", "died at a login"),
        ("colon", "no-newline", "admin-login", "has no end"),
        ("colon", "slow", "reply-time?", r"a reply took 4\.0 s"),
    ],
)
@pytest.mark.parametrize("run", [False, True], ids=["running", "run"])
def test_each_fault_is_named_by_its_check_and_no_other(dialect, fault, name, why, run):
    """A question mark stands for a warning."""
    results = check_toy(dialect, fault, run=run)
    assert list(results.found) == [name.rstrip("?")]
    result = results[name.rstrip("?")]
    assert re.search(why, result.why), result.why
    assert result.verdict.value == ("warning" if "?" in name else "fail")
    assert (bool(result.expected and result.advice), "dminpas" in repr(result).lower()) == (
        True,
        False,
    )


def test_with_run_it_goes_on_after_each_crash_and_names_the_signal():
    faults = "first-only overflow sigpipe small-buffer long-list"
    assert set(check_toy("colon", faults.replace("small-buffer", "")).found) == {
        "several-in-one-packet",
        "overlong-line",
    }
    results = check_toy("colon", faults.replace("overflow", "format-string"), run=True)
    assert {name: why.partition(": ")[2] for name, why in results.found.items()} == {
        "several-in-one-packet": "",
        "binary-line": "killed by SIGABRT",
        "client-leaves-early": "killed by SIGPIPE",
        "long-user-list": "killed by SIGABRT",
    }
    assert (results.starts, "MSG_NOSIGNAL" in results["client-leaves-early"].advice) == (4, True)


def test_a_death_between_readings_is_not_blamed_on_the_interval():
    ((name, why),) = check_toy("colon", "sigpipe never-notices").found.items()
    assert (name[:9], why) == ("telemetry", "the server died while we waited for a reading")
    results = check_toy("colon", "sigpipe never-notices", run=True)
    assert list(results.found) == ["client-leaves-early"]


def test_a_failure_shows_only_the_deciding_packets():
    result = check_toy("colon", "no-reassembly")["split-across-packets"]
    assert (result.sent, result.received.splitlines()[0]) == (
        "'CMD:TUR'\n'N_LEFT\\n'",
        r"'ERROR:UNKNOWN_COMMAND\n'",
    )


@pytest.mark.parametrize("name", CHECKS)
def test_each_check_runs_alone(name):
    for dialect in ("proto", "token"):
        results = check_toy(dialect, only=[name])
        assert (list(results), results.found) == ([name], {})
        assert re.search("^$| has no | takes no |no request", results[name].why or "")


def test_a_top_speed_that_the_battery_cannot_reach_is_not_called_a_pass():
    world = World(battery=20)
    results = check_in_memory(world.clock, get_dialect("token"), world.factory("token"))
    assert (results.found, results["top-speed"].verdict.value) == ({}, "skipped")


def check(url, *options):
    done = vatp("check", url, "--interval=0.25", "--json", *options)
    assert "adminpass" not in done.out + done.err
    done.results = {row["name"]: row for row in map(json.loads, done.out.splitlines())}
    done.found = {
        name: row["verdict"]
        for name, row in done.results.items()
        if row["verdict"] in ("fail", "warning")
    }
    return done


def test_our_real_server_passes_with_telemetry_by_udp(serve):
    done = check(serve("--interval=0.25", "--udp").url("colon"))
    assert (done.found, done.returncode) == ({}, 0)
    assert "this will drive the vehicle" in done.err.splitlines()[0]


@posix
def test_a_real_process_that_dies_of_sigpipe_and_cannot_reuse_its_port():
    (port,) = free_ports()
    only = ["--only=wrong-password", "--only=client-leaves-early", "--only=crowd"]
    run = f"--run=python {TOY} rfc {port} sigpipe no-reuse"
    done = vatp("check", f"rfc://admin1:adminpass@127.0.0.1:{port}", run, *only)
    assert done.out.splitlines()[1:3] == [
        "fail     client-leaves-early: the server died after a client left "
        "without reading its replies: killed by SIGPIPE",
        r"           sent:     'CMD|TURN LEFT\n' * 100",
    ]
    assert ("pass     crowd" in done.out, "waiting until port" in done.err, done.returncode) == (
        True,
        False,
        1,
    )


def test_list_and_a_mistyped_name():
    assert [line.split()[0] for line in vatp("check", "--list").out.splitlines()] == list(CHECKS)
    assert "did you mean crowd?" in vatp("check", "rfc://localhost", "--only=crwd").err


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
    done = check(serve().url("proto", "admin1:hunter2@"), "--only=admin-login")
    assert (done.returncode, done.found) == (3, {"admin-login": "fail"})
    assert done.results["admin-login"]["sent"] == r"'AUTH admin1 ***\n'"
    assert check(f"proto://127.0.0.1:{free_ports()[0]}").returncode == 3
