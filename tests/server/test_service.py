import pytest
from twisted.cred.checkers import ANONYMOUS, InMemoryUsernamePasswordDatabaseDontUse
from twisted.cred.portal import Portal
from twisted.internet.defer import Deferred, fail
from twisted.internet.task import deferLater
from twisted.logger import formatEventAsClassicLogText, globalLogPublisher

from header_dialect import HeaderDialect
from helpers.processes import DIALECTS
from helpers.tabled import READING, REQUESTS, small
from helpers.world import World, new_clock
from twisted_vatp import (
    Action,
    Disconnected,
    Done,
    LoginFailed,
    Reason,
    Refusal,
    Refused,
    Telemetry,
    TimedOut,
    VehicleService,
)
from twisted_vatp.tables import Dialect, Row
from twisted_vatp.testing import Pair


class Boat:
    def __init__(self, answer):
        self.perform = answer

    async def read(self):
        return Telemetry(7.2, 50, None, 180)


def checker():
    return InMemoryUsernamePasswordDatabaseDontUse(skipper=b"ahoy", cook="süß".encode())


def boat_pair(dialect, answer, clock=None, user="skipper", password="ahoy"):
    options = {"vehicle": Boat(answer), "checker": checker(), "admins": ["skipper"]}
    return Pair(dialect, user=user, password=password, clock=clock, **options)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_applications_vehicle_that_answers_later_and_its_own_checker(dialect):
    clock = new_clock()
    pair = boat_pair(dialect, lambda action: deferLater(clock, 5), clock)
    began = clock.seconds()
    assert pair.wait(pair.client.send(Action.SPEED_UP)).speed is None
    assert clock.seconds() == began + 5
    assert pair.wait(pair.client.telemetry().get()).heading == 180


def refuse(reason, text=None):
    def perform(action):
        raise Refused(reason, text)

    return perform


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda action: 1 / 0, Reason.UNAVAILABLE),
        (refuse(Reason.UNSUPPORTED), Reason.UNSUPPORTED),
        (refuse(Reason.OTHER, "aground\nCMD:OK:x"), Reason.OTHER),
        (refuse(Reason.SHUTDOWN), Reason.OTHER),
    ],
)
def test_a_vehicle_that_fails_or_refuses_costs_only_the_command(dialect, answer, reason):
    pair = boat_pair(dialect, answer)
    for _ in range(2):
        with pytest.raises(Refused) as refused:
            pair.wait(pair.client.send(Action.SPEED_UP))
        assert refused.value.reason is reason


def test_a_vehicle_that_never_answers_is_given_up_on():
    world = World(vehicle=Boat(lambda action: Deferred()))
    wire = world.admin("colon")
    wire.say("CMD:SPEED_UP", "PING:")
    world.clock.advance(30)
    assert wire.heard()[-2:] == ["ERROR:OUTCOME_UNKNOWN", "PONG:"]


def time_out(action):
    raise TimeoutError


def with_reasons_apart(*last):
    """A table with no catch-all, and so no place for a reason that it does not know."""
    reasons = tuple(set(Reason) - {Reason.UNCONFIRMED, Reason.OTHER})
    refusals = [Row("NO", Refusal, reason=(Reason.UNAVAILABLE, *reasons)), *last]
    return Dialect("apart", requests=REQUESTS, replies=[READING, Row("OK", Done), *refusals])


@pytest.mark.parametrize(
    "answer", [time_out, lambda action: "nonsense", lambda action: fail(Disconnected())]
)
@pytest.mark.parametrize(
    "dialect",
    [
        *DIALECTS,
        small(),
        HeaderDialect(),
        with_reasons_apart(Row("WHY {text}", Refusal, reason=Reason.OTHER)),
    ],
)
def test_a_command_that_may_have_run_is_not_called_refused(dialect, answer):
    pair = boat_pair(dialect, answer)
    with pytest.raises(TimedOut, match="may have run"):
        pair.wait(pair.client.send(Action.SPEED_UP))
    assert pair.client.connected


def test_a_dialect_with_no_words_for_it_says_out_of_reach():
    pair = boat_pair(with_reasons_apart(Row("WHY", Refusal, reason=Reason.OTHER)), time_out)
    with pytest.raises(Refused, match="out of reach"):
        pair.wait(pair.client.send(Action.SPEED_UP))


def test_only_the_named_admins_drive():
    pair = boat_pair("proto", lambda action: None, user="cook", password="süß")
    with pytest.raises(Refused, match="only an admin"):
        pair.wait(pair.client.send(Action.SPEED_UP))
    for user, password in [("admin1", "adminpass"), (None, "süß")]:
        with pytest.raises(LoginFailed):
            boat_pair("colon", None, user=user, password=password)


def test_a_checker_that_breaks_refuses_and_its_words_are_not_logged(logged):
    broken = checker()
    broken.requestAvatarId = lambda credentials: int(credentials.password)
    with pytest.raises(LoginFailed):
        Pair("proto", password="hunter2", checker=broken)
    assert "Checking passwords is failing: ValueError" in logged
    assert "hunter2" not in "".join(logged)


def test_the_audit_log_and_stopping(tmp_path):
    pair = Pair("colon", audit_log=tmp_path / "audit.log")
    pair.wait(pair.service.stopService())
    assert "[DISC] Closed: the server is shutting down" in (tmp_path / "audit.log").read_text()
    assert (pair.client.connected, pair.clock.getDelayedCalls()) == (False, [])


@pytest.mark.parametrize(
    "options",
    [
        {"interval": -1},
        {"interval": float("nan")},
        {"admins": ["a"]},
        {"admins": "a", "checker": checker()},
    ],
)
def test_wrong_arguments(options):
    with pytest.raises(ValueError, match="must be"):
        VehicleService(new_clock(), **options)


@pytest.mark.parametrize("answer", [ANONYMOUS, None, False])
def test_a_checker_that_names_nobody_has_not_let_an_admin_in(answer):
    lenient = checker()
    lenient.requestAvatarId = lambda credentials: answer
    with pytest.raises(LoginFailed):
        Pair("proto", user="skipper", checker=lenient, admins=["skipper"])


def test_the_name_that_a_checker_gives_stays_text_in_the_log(tmp_path):
    odd = checker()
    odd.requestAvatarId = lambda credentials: b"a\nb"
    Pair("proto", checker=odd, audit_log=tmp_path / "audit.log")
    assert r"[a\nb] [AUTH]" in (tmp_path / "audit.log").read_text()


@pytest.mark.parametrize("admins", [[b"skipper"], iter(["skipper"]), {b"skipper": 1}.keys()])
def test_admins_may_be_bytes_as_a_checkers_names_are(admins):
    pair = Pair("rfc", user="skipper", password="ahoy", checker=checker(), admins=admins)
    assert pair.wait(pair.client.send(Action.SPEED_UP)).speed == 10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"checker": Portal(None, [checker()])}, "Portal"),
        ({"checker": [checker()]}, "list"),
        ({"checker": InMemoryUsernamePasswordDatabaseDontUse}, "the class"),
        ({"checker": checker(), "admins": [7]}, "admins"),
        ({"vehicle": Boat}, "the class Boat"),
    ],
)
def test_what_would_fail_at_the_first_login_is_refused_at_once(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        VehicleService(new_clock(), **options)


def test_each_log_event_names_its_service():
    events = []
    globalLogPublisher.addObserver(events.append)
    try:
        for name in ("tram", "boat"):
            pair = Pair("rfc", name=name, vehicle=Boat(lambda action: 1 / 0))
            with pytest.raises(Refused):
                pair.wait(pair.client.send(Action.SPEED_UP))
            pair.wait(pair.client.telemetry().get())
            assert {event["service"] for event in events} == {name}
            assert {event["log_level"].name for event in events} == {"info", "warn", "error"}
            assert all(name in formatEventAsClassicLogText(event) for event in events)
            events.clear()
    finally:
        globalLogPublisher.removeObserver(events.append)
