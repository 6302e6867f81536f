"""Checks with many clients: those who come and go, come at once, leave early, or crowd in."""

from __future__ import annotations

from contextlib import suppress

from twisted.internet.defer import Deferred, DeferredList

from .._probe.probe import Probe
from .._support.timing import sleep
from .._wire.abilities import can_ask
from .._wire.errors import Disconnected, ProtocolError, TimedOut
from .._wire.interfaces import framing_of
from .._wire.messages import Accepted, Done, Goodbye, Hello, Refusal, Request, UserList
from . import advice
from .access import ANYONE_DRIVES
from .examination import Examination
from .verdicts import Failed, Skipped

_MIXED_UP = "clients-come-and-go"
_CROWD = 200
_LIFETIME = 300
_AT_ONCE = 8  # fewer than the usual backlog of listen()
_ROUNDS = 4
_MOST_SECONDS = 10


async def come_and_go(exam: Examination) -> None:
    exam.need_observer()
    if (request := exam.admins_request()) is None:
        raise Skipped("there is nothing that we may ask and only an admin gets")
    leaver = await exam.admin()
    # Whichever way the slots move, an observer's then lies next to an admin's.
    others = [await (exam.admin() if at % 2 else exam.observer()) for at in range(4)]
    exam.doing = "after a client left"
    await exam.leave(leaver)
    others.append(await exam.connect())  # it may get the leaver's place, and never logs in
    await sleep(exam.reactor, 0.05)
    found: dict[str, Failed] = {}
    for at in (0, 2, 1, 3, 4):
        found = await _mix_ups(exam, others, others[at], request, admin=at % 2 == 1) | found
    if ANYONE_DRIVES in exam.causes:
        found = {what: failure for what, failure in found.items() if "obeyed" not in what}
    if found:
        worst_first = sorted(found, key=lambda what: "obeyed" not in what)
        failure = found[worst_first[0]]
        failure.why = "after a client left, " + "; ".join(worst_first)
        raise failure


async def _mix_ups(
    exam: Examination, everyone: list[Probe], asker: Probe, request: Request, *, admin: bool
) -> dict[str, Failed]:
    for probe in everyone:
        probe.begin_exchange()
    exam.last_probe = asker
    asker.send(asker.spell(request))
    deadline = exam.reactor.seconds() + exam.timeout
    while (
        not any(probe.replies for probe in everyone)
        and exam.reactor.seconds() < deadline
        and not asker.closed
    ):
        await sleep(exam.reactor, 0.01)
    answered = next((probe for probe in (asker, *everyone) if probe.replies), None)
    symptoms = []
    if answered is None:
        symptoms += ["an older connection gets no reply"] if admin and not asker.closed else []
    else:
        if not admin and isinstance(answered.replies[0].message, Accepted | UserList | Done):
            who = (
                "an observer's request" if asker is not everyone[-1] else "a request with no login"
            )
            symptoms.append(f"{who} was obeyed")
        if answered is not asker:
            symptoms.append("older connections get no reply, since it goes to another client")
    expected = "a reply on the same connection" if admin else "a refusal, on the same connection"
    received = answered.received if answered else []
    return {
        what: Failed(what, asker, expected, received, advice=advice.MIXED_UP, cause=_MIXED_UP)
        for what in symptoms
    }


async def at_once(exam: Examination) -> None:
    exam.need_no_finding(_MIXED_UP)
    if exam.subject.heartbeat() is None:
        raise Skipped(f"{exam.dialect.name} has no request that changes nothing")
    exam.doing = "when clients connected in the same moment"
    for _ in range(_ROUNDS):
        opened = await DeferredList(
            [Deferred.fromCoroutine(exam.connect()) for _ in range(_AT_ONCE)], consumeErrors=True
        )
        probes = [probe for worked, probe in opened if worked]
        await DeferredList(
            [
                Deferred.fromCoroutine(exam.subject.is_answered(probe, exam.timeout))
                for probe in probes
            ]
        )
        deaf = [probe for probe in probes if probe.last_reply is None and not probe.closed]
        # A server that is full may leave them waiting, but then it serves no later one either.
        passed_over = deaf and any(
            each.last_reply is not None for each in probes[probes.index(deaf[0]) :]
        )
        if passed_over or (
            deaf and await exam.subject.is_answered(await exam.connect(), exam.timeout)
        ):
            why = f"a race: of {len(probes)} clients that connect at once, {len(deaf)} get no reply"
            raise Failed(why, deaf[0], "a reply", advice=advice.RACE, cause="clients-at-once")
        await exam.tidy()


async def leaves_early(exam: Examination) -> None:
    """The first send to a closed socket works. It takes a second, so each packet earns several."""
    request = exam.admins_request() or exam.subject.heartbeat()
    sizes = [] if "overlong-line" in exam.killers else [5000, 60_000]
    exam.doing = "after a client left without reading its replies"
    for size in (0, *sizes):
        probe = await exam.anyone()
        probe.begin_exchange()
        probe.send_and_go(
            overlong(exam, size) if size or not request else probe.spell(request) * 100
        )
        await sleep(exam.reactor, 0.1)
        await exam.tidy()
        if exam.lost_watchers():
            return


def overlong(exam: Examination, size: int) -> bytes:
    with suppress(ProtocolError):  # too long for the framing, so it goes as it is
        return framing_of(exam.dialect, "client").wrap(b"X" * size)
    return b"X" * size


async def gather(exam: Examination) -> int:
    """Connect clients until there are enough or the server, as it may, takes no more."""
    exam.progress(f"connecting up to {_CROWD} clients")
    deadline, count, unanswered = exam.reactor.seconds() + _MOST_SECONDS, 0, 0
    with suppress(Disconnected, TimedOut):
        # Silence may mean that it is full, or that it has just run past the end of its array.
        while count < _CROWD and unanswered < 5 and exam.reactor.seconds() < deadline:
            exam.doing = f"with about {count + len(exam.kept)} clients connected"
            probe = await exam.connect()
            await _join(exam, probe, f"a-checker-with-a-long-name-{count}", min(1, exam.timeout))
            if probe.closed or isinstance(probe.last_reply, Refusal | Goodbye):
                break
            unanswered += bool(probe.sent) and probe.last_reply is None
            count += 1
    return count - unanswered


async def _join(exam: Examination, probe: Probe, name: str, timeout: float) -> None:
    login = exam.observer_login(name) if exam.observers else exam.admin_login()
    await probe.log_in(login, timeout)
    if can_ask(exam.dialect, Hello(name)):
        await probe.ask(Hello(name), timeout)
    elif login is None:
        await exam.subject.is_answered(probe, timeout)


async def crowd(exam: Examination) -> None:
    if not exam.kept:
        raise Skipped("no login worked")
    await gather(exam)


async def lifetime(exam: Examination) -> None:
    exam.progress(f"connecting {_LIFETIME} clients, one after another")
    deadline = exam.reactor.seconds() + _MOST_SECONDS
    for count in range(_LIFETIME):
        exam.doing = f"after {count} clients had come and gone"
        probe = await exam.connect()
        answered = await exam.subject.is_answered(probe, exam.timeout)
        await exam.leave(probe)
        if not answered or exam.reactor.seconds() > deadline:
            return  # what a newcomer meets now tells the rest
