import json
import re
from xml.etree import ElementTree

import pytest
from attrs import evolve
from twisted.internet.defer import Deferred

from helpers.checked import ToyHost, check_in_memory, check_toy, run_all
from helpers.processes import DIALECTS, TOY, free_ports, posix, toy_server, vatp
from helpers.world import World, new_clock
from twisted_vatp import SimulatedVehicle, get_dialect
from twisted_vatp._cli import check_report
from twisted_vatp._tools.check.checks import CHECKS
from twisted_vatp._tools.check.runner import run_checks
from twisted_vatp._tools.history.events import ProcessExit
from twisted_vatp._tools.probe.player import Settings, accounts_of
from twisted_vatp.testing._memory import wait

NONE_OF_THE_FIVE = {"request-token", "role", "logout", "poll", "stop", "unsubscribe"}
NEED_A_PROCESS = {"busy-loop", "leaks", "sanitizer"}
# These take most of a run's time. make mutants tries each bug with them.
OF_CROWDS = {"crowd", "long-user-list", "connections-in-a-lifetime", "leaks"}
WITH_NO_CROWD = [name for name in CHECKS if name not in OF_CROWDS]
TOKENS = "token-login token-after-close wrong-token nearly-right-token"


@pytest.mark.parametrize(
    ("dialect", "lacking"),
    [
        ("rfc", f"greeting {TOKENS} hello hello-without-name ping goodbye"),
        ("proto", f"{TOKENS} ping observer-login claimed-role"),
        ("token", "greeting hello hello-without-name ping user-list long-user-list claimed-role"),
        ("subscribe", "greeting hello hello-without-name ping claimed-role"),
        ("colon", f"greeting {TOKENS} hello hello-without-name claimed-role"),
    ],
)
def test_our_server_passes_all_that_its_dialect_has_within_90_seconds(dialect, lacking, logged):
    world = World()
    began = world.clock.seconds()
    results = check_in_memory(world.clock, get_dialect(dialect), world.factory(dialect))
    apart = {name for name, each in results.items() if not each.applies}
    assert (results.found, apart) == ({}, {*lacking.split(), *NONE_OF_THE_FIVE})
    assert results.having("skipped") - apart == NEED_A_PROCESS
    assert world.clock.seconds() - began < 90
    assert not any("Refusing logins" in text for text in logged)


@pytest.mark.parametrize(
    ("dialect", "quirk"),
    [
        *((each, "") for each in DIALECTS),
        ("subscribe", "stays-at-its-limits"),
        ("colon", "full"),
        ("rfc", "high-limit"),
    ],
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
        ("rfc", "first-only", "several-in-one-packet", "of 2 requests in one packet, only 1"),
        ("colon", "no-reassembly", "split-across-packets", "in two packets"),
        ("subscribe", "no-crlf", "crlf?", "CRLF"),
        ("proto", "blank-closes", "blank-line?", "a blank line closes"),
        ("proto", "bare-hello", "hello-without-name", "is accepted"),
        ("proto", "no-too-long", "overlong-line?", "does not get the error"),
        ("token", "no-token", "token-login", "just issued is refused"),
        ("subscribe", "token-dies", "token-after-close", "only while the connection"),
        ("subscribe", "empty-token", "nearly-right-token", "with an empty token can drive"),
        ("token", "token-case", "nearly-right-token", "an other-case token is let in"),
        ("proto", "any-password", "wrong-password", "a wrong password is let in"),
        ("proto", "empty-password", "nearly-right-password", "an empty password is let in"),
        ("colon", "short-password", "nearly-right-password", "a cut-short password is let in"),
        ("token", "long-password", "nearly-right-password", "a lengthened password is let in"),
        ("rfc", "any-case", "nearly-right-password", "an other-case password is let in"),
        ("colon", "deaf-observers", "observer-telemetry", "an observer gets no"),
        ("proto", "no-header", "user-list", "lacks its header$"),
        ("proto", "no-end", "user-list", "lacks its end"),
        ("proto", "no-header no-end", "user-list", "its header and its end"),
        ("colon", "count-too-high", "user-list", "counts 3 users, and has 2"),
        ("subscribe", "count-too-low", "user-list", "counts 1 users, and has 2"),
        ("subscribe", "cut-list", "long-user-list", "stops after 73 of 200 users"),
        ("colon", "long-list", "long-user-list", "died at a user list with ... clients"),
        ("rfc", "endless-line", "long-user-list", "over the 2048 bytes"),
        ("token", "fractional-battery", "telemetry-format", "not written as"),
        ("rfc", "no-left", "turn-left", "the heading stays"),
        ("colon", "own-ok", "wording?", "reply to speed-up is not spelled"),
        ("colon", "open-door", "command-without-login", "with no login can drive"),
        ("subscribe", "trust", "observer-permissions", "an observer can drive"),
        ("subscribe", "no-goodbye", "goodbye", "a goodbye from an observer is refused"),
        ("token", "own-words", "wording", "not the refusal"),
        ("proto", "known-words", "wording?", "not spelled"),
        ("token", "shifting", "clients-come-and-go", "after others came and went|not asked for"),
        ("colon", "stale-role", "clients-come-and-go", "after others came and went, .* can drive"),
        (
            "colon",
            "role-by-slot",
            "clients-come-and-go",
            "after others came and went, .* can drive",
        ),
        ("rfc", "role-by-slot", "clients-come-and-go", "after others came and went, .* user list"),
        ("subscribe", "one-token", "clients-come-and-go", "second login spoils the first .* token"),
        ("proto", "shared-buffer", "clients-come-and-go", "is not understood"),
        ("colon", "no-password", "nearly-right-password", "died after a request that is not in"),
        ("colon", "no-limit", "top-speed?", r"lead to 100\d\d km/h"),
        ("colon", "jumps", "top-speed", "the speed goes above 90,000"),
        ("rfc", "goes-deaf", "clients-come-and-go", "an older connection gets no reply"),
        ("colon", "race", "clients-at-once", "one new connection gets no reply"),
        ("colon", "overflow", "overlong-line?", "died after an overlong request"),
        ("rfc", "freeze", "binary-line?", "stops answering after a request with binary"),
        ("token", "small-array", "crowd", "died with 101 clients"),
        ("rfc", "small-array", "crowd", "died with 101 clients"),
        ("colon", "lifetime", "connections-in-a-lifetime", "after 59 connections .* closes every"),
        ("rfc", "sigpipe", "client-leaves-early", "died after a client left"),
        ("colon", "stillborn", "connection", "died at its first connection"),
        ("proto", "dies-at-login", "admin-login", "died after a login"),
        ("colon", "no-newline", "message-end", "without its end"),
        ("colon", "slow", "reply-time?", r"a reply took 4\.0 s"),
    ],
)
def test_each_fault_is_named_by_its_check_and_no_other(dialect, fault, name, why):
    """A question mark stands for a warning."""
    results = check_toy(dialect, fault, run=True, only=() if name in OF_CROWDS else WITH_NO_CROWD)
    assert [each.name for each in results.report.findings] == [name.rstrip("?")]
    result = results[name.rstrip("?")]
    assert re.search(why, result.why), result.why
    assert "seen once" not in result.why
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
    assert "MSG_NOSIGNAL" in results["client-leaves-early"].advice


def test_a_death_between_readings_is_not_blamed_on_the_interval():
    found = check_toy("colon", "sigpipe never-notices").found
    assert found["telemetry"] == "the server died while its clients only waited"
    results = check_toy("colon", "sigpipe never-notices", run=True)
    assert list(results.found) == ["user-list", "client-leaves-early"]


def test_a_failure_shows_only_the_deciding_packets():
    result = check_toy("colon", "no-reassembly")["split-across-packets"]
    assert (result.sent, result.received.splitlines()[0]) == (
        "'PIN'\n'G:\\n'",
        r"'ERROR:UNKNOWN_COMMAND\n'",
    )


@pytest.mark.parametrize("name", CHECKS)
def test_each_check_runs_alone(name):
    for dialect in ("proto", "token"):
        results = check_toy(dialect, only=[name])
        assert (list(results), results.found) == ([name], {})
        is_decided = results[name].verdict.value == "pass" or not results[name].applies
        assert is_decided or name in {"recharge", *NEED_A_PROCESS}, results[name].why


def test_a_top_speed_that_the_battery_cannot_reach_is_not_called_a_pass():
    world = World(battery=0)
    results = check_in_memory(
        world.clock, get_dialect("token"), world.factory("token"), only=["top-speed"]
    )
    assert (results.found, results["top-speed"].verdict.value) == ({}, "skipped")


@pytest.mark.parametrize(
    ("limit", "step", "verdict"),
    [(1000, 50, "pass"), (10_000, 1, "skipped")],
)
def test_a_limit_that_was_not_reached_is_not_checked(limit, step, verdict):
    clock = new_clock()
    world = World(clock=clock, vehicle=SimulatedVehicle(clock, max_speed=limit, speed_step=step))
    results = check_in_memory(clock, get_dialect("rfc"), world.factory("rfc"), only=["top-speed"])
    assert (results.found, results["top-speed"].verdict.value) == ({}, verdict)


def test_turns_that_are_smaller_than_a_point_of_the_compass_are_no_fault():
    assert (
        check_toy("rfc", "small-turns", only=["turn-left", "turn-right", "turn-step"]).found == {}
    )


@pytest.mark.parametrize("run", [False, True], ids=["running", "run"])
def test_what_was_seen_once_and_does_not_repeat_is_a_warning_with_no_command(run):
    results = check_toy("colon", "hiccup", run=run, only=["one-reply", "ping"], interval=10)
    (finding,) = results.report.findings
    assert (finding.verdict.value, "seen once" in finding.why, finding.steps) == (
        "warning",
        True,
        None,
    )
    assert [*check_report.findings(results.report)][-1] == "\nMend one-reply first."


@pytest.mark.parametrize("fault", ["open-door", "stale-role", "small-array", "no-reassembly"])
def test_the_command_that_is_offered_shows_the_finding_again(fault):
    report = check_toy("colon", fault, run=True).report
    (name,) = re.findall("--only=(.*)", [*check_report.findings(report)][-1])
    assert name in check_toy("colon", fault, run=True, only=[name]).found
    assert len((report.findings[0].steps or "").splitlines()) <= 12


def test_a_run_ends_at_its_deadline_and_says_what_it_left_out():
    results = check_toy("rfc", "no-left", run=True, deadline=65)
    first, *_ = check_report.summary(results.report)
    assert first.startswith("Left out, since the run's 65 s were over (see --deadline): ")
    assert ("crowd" in first, list(results.found), results.seconds < 66) == (
        True,
        ["turn-left"],
        True,
    )


def test_a_password_that_is_spelled_as_a_keyword_is_masked_only_in_its_place():
    host = ToyHost("rfc", "", run=False)
    host.server.url = evolve(host.server.url, password="admin")
    result = run_all(host.server, only=["admin-login"])["admin-login"]
    assert result.sent == r"'AUTH|ADMIN:admin1:***\n'"


def test_if_access_could_not_be_checked_the_summary_says_so_first():
    world = World()
    results = check_in_memory(
        world.clock, get_dialect("token"), world.factory("token"), read_only=True
    )
    first, tally = check_report.summary(results.report)
    assert first.startswith("Access was not fully checked: ")
    assert ("command-without-login" in first, " 0 fail" in tally) == (True, True)


def test_what_the_dialect_lacks_is_shown_only_when_asked():
    report = check_toy("colon", only=["greeting", "ping"]).report
    assert [len([*check_report.others(report, shows_all=each)]) for each in (False, True)] == [1, 2]


def test_a_nearly_right_token_proves_nothing_where_no_token_works():
    assert check_toy("token", "no-token")["nearly-right-token"].verdict.value == "skipped"


@pytest.mark.parametrize("fault", ["no-token", "token-case", "no-newline"])
def test_no_token_is_shown(fault):
    results = check_toy("token", fault, run=True, only=WITH_NO_CROWD)
    assert results.found
    assert "feedc0de" not in repr(results.report).lower()


def test_a_finding_is_shrunk_to_the_steps_that_matter():
    steps = check_toy("colon", "open-door", run=True)["command-without-login"].steps
    assert re.fullmatch(r"client 1 connects\nclient 1 sends 'CMD:\w+\\n'", steps), steps


def test_a_breach_is_not_hidden_by_a_lesser_finding():
    found = check_toy("token", "long-password stays-open", run=True).found
    assert set(found) == {"wrong-password", "nearly-right-password"}


def test_a_crash_is_reported_though_the_server_does_not_start_again():
    host = ToyHost("proto", "dies-at-login", run=True)
    start = host.start
    host.start = lambda: (
        host.end(ProcessExit("it exited", last_output="adminpass")) if host.starts else start()
    )
    host.server.progress = (said := []).append
    results = run_all(host.server)
    assert (list(results.found), "adminpass" in repr(said)) == (["admin-login"], False)
    assert results["crowd"].why == "the server could not be started again"


def test_an_interrupted_run_reports_what_it_has_seen():
    host = ToyHost("rfc", "no-left", run=True)
    settings = Settings(accounts_of(host.server.url), 10)
    running = Deferred.fromCoroutine(run_checks(host.server, settings, (), 3000))
    host.clock.callLater(65, running.cancel)
    report = wait(host.clock, running)
    assert (report.ended_early, [each.name for each in report.findings]) == (
        "the run was interrupted",
        ["turn-left"],
    )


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
    lines = done.out.splitlines()
    assert lines[:3] == [
        "pass     wrong-password",
        "pass     crowd: with 200 clients",
        "3 checks: 2 pass, 1 fail, 0 warning, 0 skipped",
    ]
    assert lines[4].startswith(
        "fail     client-leaves-early: the server died after a client left: killed by SIGPIPE"
    )
    assert lines[-1].endswith("add --only=client-leaves-early")
    assert ("waiting until port" in done.err, done.returncode) == (False, 1)


def test_run_starts_a_real_server_again_after_its_crash_on_any_platform():
    (port,) = free_ports()
    run = f"--run=python {TOY} proto {port} dies-at-login"
    url = f"proto://admin1:adminpass@127.0.0.1:{port}"
    done = check(url, run, "--only=admin-login", "--only=greeting")
    assert (done.found, done.results["greeting"]["verdict"]) == ({"admin-login": "fail"}, "pass")
    assert vatp("users", url).returncode == 3


def test_list_and_a_mistyped_name():
    assert [line.split()[0] for line in vatp("check", "--list").out.splitlines()] == list(CHECKS)
    assert "did you mean crowd?" in vatp("check", "rfc://localhost", "--only=crwd").err


def test_read_only_sends_no_driving_command_and_a_wrong_period_fails():
    world = World(interval=4)
    results = check_in_memory(
        world.clock, get_dialect("colon"), world.factory("colon"), read_only=True
    )
    assert (list(results.found), results.having("fail")) == (["telemetry-period"], {*results.found})
    assert "every 10 s" in results["telemetry-period"].expected
    assert "[REQ] CMD:LIST_CLIENTS" in (log := "\n".join(world.audit))
    assert [word for word in ("SPEED", "SLOW", "TURN", "RECHARGE") if word in log] == []


def test_the_junit_file_has_each_check_with_its_words(tmp_path):
    only = ["--only=user-list", "--only=speed-up", "--only=ping"]
    with toy_server("colon", "count-too-high") as url:
        done = check(url, "--read-only", f"--junit={tmp_path}/report.xml", *only)
    assert done.found == {"user-list": "fail"}
    suite = ElementTree.parse(tmp_path / "report.xml").getroot()
    assert (suite.get("failures"), suite.get("tests")) == ("1", "3")
    failure = suite.find("testcase[@name='user-list']/failure").text
    assert done.results["user-list"]["expected"] in failure
    assert suite.find("testcase[@name='speed-up']/skipped").get("message").endswith("(--read-only)")


@pytest.mark.parametrize("option", ["--start-timeout", "--deadline"])
def test_a_server_that_does_not_start_in_time_still_gets_a_junit_file(tmp_path, option):
    run = '--run=python -c "input()"'
    options = [run, f"{option}=0.2", f"--junit={tmp_path}/report.xml"]
    done = vatp("check", f"rfc://127.0.0.1:{free_ports()[0]}", *options)
    suite = ElementTree.parse(tmp_path / "report.xml").getroot()
    assert (done.returncode, suite.get("failures"), suite.get("tests")) == (
        3,
        "1",
        str(len(CHECKS)),
    )
    assert f" 0.2 s (see {option})" in suite.find("testcase/failure").get("message")


def test_a_refused_login_and_an_unreachable_server(serve):
    done = check(serve().url("proto", "admin1:hunter2@"), "--only=admin-login")
    assert (done.returncode, done.found) == (3, {"admin-login": "fail"})
    assert done.results["admin-login"]["sent"] == r"'AUTH admin1 ***\n'"
    assert check(f"proto://127.0.0.1:{free_ports()[0]}").returncode == 3
