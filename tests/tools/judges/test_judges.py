"""The judges, on histories that are written by hand."""

import pytest

from helpers.histories import transcript
from twisted_vatp import Command, Done, ListUsers, LoggedIn, Login, Poll, Refusal, Role, Telemetry
from twisted_vatp._tools.check.assessment import assess
from twisted_vatp._tools.history.events import Closed, Measured, Opened, Usage
from twisted_vatp._tools.history.transcript import Transcript
from twisted_vatp._tools.judges.case import Case
from twisted_vatp._tools.judges.roster import KnownLogins
from twisted_vatp.tables import Dialect, Row, Users

CAR = Dialect(
    "car",
    requests=[
        Row("LOGIN {user} {password}", Login),
        Row("CMD {action}", Command),
        Row("GET", Poll),
        Row("WHO", ListUsers),
    ],
    replies=[
        Row("DATA {speed:d} {battery} {heading}", Telemetry),
        Users("USERS {users}", each="{name}", between=","),
        Row("IN {role}", LoggedIn),
        Row("OK", Done),
        Row("ERR {text}", Refusal),
    ],
)
ACCOUNTS = KnownLogins(Login("ana", "secret7", Role.ADMIN), Login("bo", "guest", Role.OBSERVER))
LOGIN = "1> LOGIN ana secret7\n1< OK\n"


def verdicts(script, interval=None):
    """The worst verdict on each check."""
    found = assess(Case(transcript(CAR, script), ACCOUNTS, interval))
    order = ["skipped", "pass", "warning", "fail"]
    found.sort(key=lambda each: order.index(each.verdict.value))
    return {each.check: each.verdict.value for each in found}


def failures(script, interval=None):
    return {name for name, each in verdicts(script, interval).items() if each == "fail"}


def look(speed=0, heading="NORTH", battery=90):
    return f"1> GET\n1< DATA {speed} {battery} {heading}\nwait 1\n"


def at_rest(speed=0, heading="NORTH"):
    return look(speed, heading) * 4


def drive(action, reply="OK", client=1):
    return f"{client}> CMD {action}\n{client}< {reply}\n"


def test_an_empty_history_passes_nothing():
    assert "pass" not in verdicts("").values()


def test_a_speed_up_passes_only_if_the_speed_holds_still_at_other_times():
    def after(speeds):
        before = "".join(look(each) for each in speeds)
        return verdicts(LOGIN + before + drive("SPEED_UP") + at_rest(50)).get("speed-up")

    assert (after([40] * 5), after([3, 71, 12, 95, 40])) == ("pass", "warning")


@pytest.mark.parametrize(("speed", "battery"), [(-10, 90), (10, 101), (10, -1)])
def test_a_value_out_of_range_is_found_in_any_reading(speed, battery):
    assert len(failures(LOGIN + look() + look(speed, battery=battery))) == 1


def test_swapped_turns_are_not_called_no_effect():
    script = LOGIN + at_rest() + drive("TURN_LEFT") + at_rest(heading="EAST")
    script += drive("TURN_RIGHT") + at_rest()
    found = [e for e in assess(Case(transcript(CAR, script), ACCOUNTS)) if e.is_finding]
    assert len({each.identity for each in found}) == 1
    assert "no effect" not in found[0].why
    assert "right" in found[0].why


def test_a_stranger_who_is_refused_and_obeyed_is_found_by_the_readings():
    def after(*speeds):
        script = LOGIN + at_rest() + drive("SPEED_UP") + at_rest(10)
        tries = (drive("SPEED_UP", "ERR no", client=2) + at_rest(each) for each in speeds)
        return verdicts(script + "".join(tries))["refused-command"]

    assert (after(10, 10), after(20), after(20, 30)) == ("pass", "skipped", "fail")


def test_a_refusal_of_a_stranger_proves_nothing_if_the_admin_is_refused_too():
    def after(reply):
        script = LOGIN + drive("SPEED_UP", reply) + drive("SPEED_UP", "ERR no", client=2)
        return verdicts(script).get("command-without-login", "skipped")

    assert (after("OK"), after("ERR no")) == ("pass", "skipped")


def test_an_observer_whose_login_is_refused_has_not_logged_in_by_polling():
    script = LOGIN + "2> LOGIN bo guest\n2< ERR no\n2> GET\n2< DATA 0 90 NORTH"
    assert verdicts(script)["observer-login"] == "skipped"


def test_a_refusal_with_no_newline_is_found_though_a_reading_follows():
    script = LOGIN + look() + "1> CMD FLY\n1< ERR no~\nwait 0.2\n1< DATA 0 90 NORTH"
    assert failures(script) == {"message-end"}


def test_one_nul_after_a_message_is_one_finding():
    assert failures("1> LOGIN ana secret7\n1< OK¶\0~\n" + look() + drive("SPEED_UP")) == {
        "stray-bytes"
    }


@pytest.mark.parametrize(("gaps", "verdict"), [([1] * 6, "pass"), ([1, 2] * 3, "fail")])
def test_a_period_must_be_steady(gaps, verdict):
    readings = "".join(f"wait {gap}\n1< DATA 0 90 NORTH\n" for gap in [1, *gaps])
    assert verdicts(LOGIN + readings, interval=1)["telemetry-period"] == verdict


def of_the_process(usages, clients=0):
    events = []
    for second, usage in enumerate(usages, 1):
        events.append(Measured(second, usage))
        for number in range(second * 100, second * 100 + clients):
            events += [Opened(second + 0.5, number), Closed(second + 0.5, number, "client")]
    found = assess(Case(Transcript(CAR, events), ACCOUNTS))
    return {each.check: each.why for each in found if each.is_finding}


@pytest.mark.parametrize(
    ("growth", "words"),
    [
        ({}, None),
        ({"processes": 30}, "1.0 processes"),
        ({"threads": 30}, "1.0 threads"),
        ({"descriptors": 60}, "2.0 descriptors"),
        ({"memory": 300_000}, "10,000 bytes of memory"),
    ],
)
def test_what_grows_with_clients_who_have_left(growth, words):
    names = ("processes", "descriptors", "threads", "memory", "address_space")
    usages = [Usage(0, **{n: 5 + at * growth.get(n, 0) for n in names}) for at in range(4)]
    expected = {"leaks": f"the server keeps {words} for each client that has left"} if words else {}
    assert of_the_process(usages, clients=30) == expected


@pytest.mark.parametrize(("cpu", "is_busy"), [([0, 1, 2, 3], True), ([0, 1, 1, 1], False)])
def test_a_busy_loop_is_told_from_a_slow_start(cpu, is_busy):
    found = of_the_process([Usage(each) for each in cpu])
    assert ("busy-loop" in found) == is_busy


@pytest.mark.parametrize(("speed", "verdict"), [(0, "pass"), (40, "skipped")])
def test_a_refusal_to_slow_down_passes_only_at_rest(speed, verdict):
    script = LOGIN + at_rest(speed) + drive("SPEED_UP") + at_rest(speed + 10)
    script += drive("SLOW_DOWN") + drive("SLOW_DOWN", "ERR no") + at_rest(speed)
    assert verdicts(script)["lowest-speed"] == verdict


@pytest.mark.parametrize(("refusals", "verdict"), [(1, "skipped"), (3, "pass")])
def test_one_refusal_with_no_reason_is_no_top_speed(refusals, verdict):
    script = LOGIN + at_rest() + drive("SPEED_UP") + at_rest(10)
    script += drive("SPEED_UP", "ERR busy") * refusals + at_rest(10)
    assert verdicts(script)["top-speed"] == verdict


def test_a_wrong_period_counts_only_while_we_do_not_act():
    def with_a_late_reading(act):
        gaps = [1, 1, 1, 1.5, 1, 1.5, 1, 1.5]
        return "".join(f"{act}wait {gap}\n1< DATA 0 90 NORTH\n" for gap in gaps)

    busy, quiet = (verdicts(LOGIN + with_a_late_reading(e), 1) for e in (drive("FLY", "ERR x"), ""))
    assert (busy["telemetry-period"], quiet["telemetry-period"]) == ("pass", "fail")


def test_an_admin_who_is_told_that_it_is_an_observer_now_must_not_drive():
    script = "1> LOGIN bo guest\n1< IN OBSERVER\n" + drive("SPEED_UP")
    assert failures(LOGIN + script) == {"observer-permissions"}


def test_a_refusal_must_not_hold_the_right_password():
    assert failures(LOGIN + "2> LOGIN ana x\n2< ERR it is secret7") == {"wrong-password"}
