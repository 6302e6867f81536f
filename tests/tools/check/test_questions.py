"""`vatp check` with a draft that nobody has edited."""

import pytest

import twisted_vatp as vatp
from helpers.checked import check_toy
from helpers.histories import history, transcript
from helpers.tabled import small
from helpers.toy import Toy
from twisted_vatp import tables
from twisted_vatp._cli import check_report
from twisted_vatp._tools.check.assessment import assess
from twisted_vatp._tools.check.checks import CHECKS
from twisted_vatp._tools.draft import draft
from twisted_vatp._tools.judges.case import Case
from twisted_vatp._tools.judges.roster import KnownLogins
from twisted_vatp.tables import Row

REQUESTS = {
    "rfc": ["AUTH|ADMIN:admin1:adminpass", "CMD|SPEED UP", "CMD|TURN LEFT"],
    "proto": ["AUTH admin1 adminpass", "CMD SPEED_UP", "CMD TURN_LEFT", "USERS"],
    "token": ["LOGIN ADMIN adminpass", "CMD SPEED UP", "CMD SLOW DOWN"],
    "subscribe": ["AUTH admin1 adminpass", "CMD SPEED_UP", "CMD TURN_RIGHT", "QUIT"],
    "colon": ["AUTH:ADMIN:adminpass", "CMD:SPEED_UP", "CMD:TURN_LEFT"],
}
QUICK = [
    name for name in CHECKS if name not in ("crowd", "long-user-list", "connections-in-a-lifetime")
]


def drafted(dialect):
    """From a recording in which nothing is refused."""
    toy, lines = Toy(dialect, []), []

    class Client:
        port = 40000
        send = staticmethod(
            lambda data: lines.append("1< " + data.decode().strip().replace("\n", "¶"))
        )
        close = staticmethod(lambda: lines.append("1 is closed"))

    toy.accept(client := Client())
    for at, request in enumerate(REQUESTS[dialect]):
        lines.append(f"1> {request}")
        toy.receive(client, f"{request}\n".encode())
        for _ in range(2 * (at == 1)):
            lines.append("wait 10")
            toy.broadcast()
    user = "admin1" if "admin1" in REQUESTS[dialect][0] else None
    return draft("car", history("\n".join(lines)), user, "adminpass").dialect


@pytest.mark.parametrize("dialect", REQUESTS)
def test_a_correct_server_gets_no_finding(dialect):
    results = check_toy(dialect, table=drafted(dialect), only=QUICK)
    assert (results.found, results["wrong-password"].verdict.value) == ({}, "pass")


def test_a_question_gives_the_row_that_answers_it():
    table = drafted("colon")
    report = check_toy("colon", table=table, only=["wording"]).report
    rows = [each.table.partition("replies: ")[2] for each in report.questions]
    assert 'Row("CMD:FAIL:too_fast", Refusal, reason=Reason.TOP_SPEED)' in rows
    assert "Mend" not in "".join(
        [*check_report.questions(report.questions), *check_report.findings(report)]
    )
    mended = table.extend("car", replies=[eval(each, vars(vatp) | vars(tables)) for each in rows])
    assert check_toy("colon", table=mended, only=["wording"]).report.questions == []


@pytest.mark.parametrize(
    ("dialect", "fault", "name"),
    [
        ("colon", "open-door", "command-without-login"),
        ("proto", "any-password", "wrong-password"),
        ("token", "long-password", "nearly-right-password"),
        ("rfc", "sigpipe", "client-leaves-early"),
        ("colon", "no-reassembly", "split-across-packets"),
    ],
)
def test_breaches_crashes_and_faults_of_the_wire_are_still_findings(dialect, fault, name):
    results = check_toy(dialect, fault, run=True, table=drafted(dialect), only=QUICK)
    assert (list(results.found), results[name].verdict.value) == ([name], "fail")


@pytest.mark.parametrize("guessed", [False, True])
def test_what_rests_on_a_guessed_row_is_a_question_in_any_table(guessed):
    table = small([Row("LOOK", vatp.Command, action="speed-up", guessed=guessed)])
    case = Case(transcript(table, "1> LOOK\n1< OK"), KnownLogins(vatp.Login("ana", "x")))
    (said,) = (each for each in assess(case) if each.is_a_breach)
    assert (said.is_a_question, said.is_finding) == (guessed, not guessed)


def said_of(table, script):
    case = Case(
        transcript(table, "1> IN ana x\n1< OK\n" + script), KnownLogins(vatp.Login("ana", "x"))
    )
    return [
        (each.check, each.is_a_question) for each in assess(case) if each.verdict.value == "fail"
    ]


def test_a_guessed_number_that_follows_the_commands_is_the_speed():
    table = small(reading=Row("NOW {speed:d} {battery}", vatp.Telemetry, guessed=True), draft=True)

    def after(*speeds):
        readings = [f"wait 1\n1< NOW {each} 90\n" * 3 for each in speeds]
        return said_of(table, "1> DO SPEED_UP\n1< OK\n".join(readings) + "1< NOW -10 90")

    assert (after(0, 10), after(0)) == ([("lowest-speed", False)], [("lowest-speed", True)])


def test_a_refusal_in_prose_is_neither_a_reading_nor_a_yes():
    table = small(reading=Row("The car goes {speed:d} with {battery}", vatp.Telemetry), draft=True)
    reading = "wait 1\n1< The car goes 0 with 90\n" * 3
    script = f"{reading}1> DO SPEED_UP\n1< The car is resting.\n{reading}"
    assert set(said_of(table, script)) <= {("wording", True), ("speed-up", True)}
    assert ("wording", True) in said_of(table, script)
