"""Running checks so that a finding names its cause, and one cause is one finding."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import suppress

from attrs import evolve, frozen

from .._client.logins import logins
from .._probe.subject import Condition, Health
from .._support.text import escape, quote
from .._wire.errors import Disconnected, ProtocolError, TimedOut
from . import advice
from .examination import WAITING, Examination
from .verdicts import Failed, Result, Skipped, Unmet, Verdict

_MOST_PACKETS = 6
_LIFETIME = "connections-in-a-lifetime"
_INTERRUPTIONS = (_LIFETIME, "clients-come-and-go", "clients-at-once", "client-leaves-early")
_BASICS = ("connection", "admin-login")  # a server that dies of these would do so each time


@frozen
class Check:
    run: Callable[[Examination], Awaitable[None]]
    demands: str
    watched: bool = True
    """Whether it needs the connections that are kept."""
    deadly: type[Unmet] | None = None
    """It tries to harm the server, and this is what it is if it does."""
    advice: str = advice.MEMORY
    """The usual cause of such harm."""


class Runner:
    def __init__(self, exam: Examination, checks: Mapping[str, Check]) -> None:
        self._exam = exam
        self._to_come = dict(checks)
        self._found_early: dict[str, Unmet] = {}
        self._hopeless: str | None = None

    async def run(self) -> AsyncIterator[Result]:
        """Raises only if the credentials cannot be sent, or the server cannot be reached at all."""
        exam = self._exam
        if exam.url.password is not None:
            logins(exam.url)
        if exam.subject.process:
            await exam.subject.start()
        else:
            await exam.connect()
            await exam.tidy()
        for name, check in list(self._to_come.items()):
            del self._to_come[name]
            began = exam.reactor.seconds()
            unmet = self._found_early.pop(name, None) or await self._settle(name, check)
            result = self._result(name, unmet) if unmet else Result(name, Verdict.PASS)
            yield evolve(result, seconds=round(exam.reactor.seconds() - began, 3))
        await exam.tidy(everything=True)

    async def _settle(self, name: str, check: Check) -> Unmet | None:
        """A check that another's fault got in the way of has a second chance."""
        causes = self._exam.causes
        for _ in range(2):
            unmet = await self._attempt(name, check)
            if unmet is None or isinstance(unmet, Skipped):
                return unmet
            if "no end" in causes and (unmet.cause or "").startswith("unreadable"):
                unmet.cause = "no end"  # then messages run into each other
            cause = unmet.cause or name
            if cause not in causes and cause not in self._to_come:
                causes[cause] = causes[name] = name
                return unmet
            self._keep_for_its_check(unmet)
            if (
                self._hopeless
                or cause not in _INTERRUPTIONS
                or (check.deadly and cause != _LIFETIME)
            ):
                break
        return Skipped(f"the same cause as {causes[cause]}")

    def _keep_for_its_check(self, unmet: Unmet) -> bool:
        causes, cause = self._exam.causes, unmet.cause
        if cause in self._to_come and cause not in causes:
            causes[cause], self._found_early[cause] = cause, unmet
        return cause in causes

    async def _attempt(self, name: str, check: Check) -> Unmet | None:
        exam = self._exam
        unmet: Unmet | None = None
        if self._hopeless:
            return Skipped(self._hopeless)
        exam.doing, exam.last_probe = "at a login" if check.watched else "", None
        try:
            if check.watched:
                await exam.keep_watch()
            exam.doing = ""
            await check.run(exam)
        except (Disconnected, TimedOut) as error:
            unmet = Failed(str(error), advice=advice.CROWD, cause="no connection")
        except ProtocolError as error:
            unmet = Skipped(f"{exam.dialect.name} cannot say what it needs: {error}")
        except Unmet as error:
            unmet = error
        evidence = Unmet("", exam.last_probe)
        await exam.tidy()
        troubled = unmet is not None and not isinstance(unmet, Skipped)
        provoked = check.deadly and not isinstance(unmet, Skipped)
        if troubled or provoked or exam.lost_watchers() or exam.subject.has_ended():
            condition = await exam.subject.examine()
            if provoked and condition.well and exam.lost_watchers():
                with suppress(Unmet, Disconnected, TimedOut):  # harm may show only at a login
                    await exam.keep_watch()
                condition = await exam.subject.examine()
            if not condition.well:
                illness = self._diagnose(name, check, condition, evidence)
                await self._revive(name, illness, condition)
                # What was seen on a connection that stayed open is no mere symptom of an end.
                stands = (
                    unmet
                    and unmet.probe
                    and not unmet.closed
                    and condition.health is not Health.FROZEN
                )
                if not (stands and self._keep_for_its_check(illness)):
                    unmet = illness
            elif unmet and unmet.cause == "clients-come-and-go" and exam.subject.process:
                await self._revive(name, unmet, condition)  # its table of clients is spoilt
        return unmet

    def _diagnose(self, name: str, check: Check, condition: Condition, evidence: Unmet) -> Unmet:
        exam, kind = self._exam, check.deadly or Failed
        doing = exam.doing or ("after this request" if evidence.sent else "during this check")
        if condition.health is Health.CLOSES:
            why = f"after {exam.subject.served} connections the server closes every new one at once"
            return Failed(
                why + ", though they have left",
                None,
                "it goes on serving",
                advice=advice.LIFETIME,
                cause=_LIFETIME,
            )
        if condition.health is Health.FROZEN:
            unmet = kind(
                f"the server answers nobody {doing}, but is still there", advice=advice.FROZEN
            )
        else:
            fate = f": {condition.fate}" if condition.fate else ""
            usual = advice.BY_ITSELF if doing == WAITING and not condition.fate else check.advice
            if condition.fate and usual == advice.SIGPIPE:
                usual = advice.MEMORY
            unmet = kind(f"the server died {doing}{fate}", advice=usual)
            if condition.by_sigpipe:
                unmet = Failed(unmet.why, advice=advice.SIGPIPE, cause="client-leaves-early")
        unmet.expected = "it goes on serving"
        unmet.sent, unmet.received, unmet.closed = evidence.sent, evidence.received, evidence.closed
        return unmet

    async def _revive(self, name: str, unmet: Unmet, condition: Condition) -> None:
        exam = self._exam
        await exam.tidy(everything=True)
        exam.killers.add(name)
        owner = unmet.cause if unmet.cause in self._to_come else name
        if exam.subject.process and name not in _BASICS and exam.doing != "at a login":
            exam.progress("restarting the server")
            try:
                await exam.subject.restart()
            except Disconnected as error:
                self._hopeless = str(error)
        else:
            state = "is gone" if condition.health is Health.DEAD else "no longer serves"
            self._hopeless = f"the server {state}; see {owner}"
            if not exam.subject.process:
                exam.progress("with --run 'COMMAND' we could restart the server, and go on")

    def _result(self, name: str, unmet: Unmet) -> Result:
        masked = self._exam.masked

        def shown(packets: Sequence[bytes] | None) -> str | None:
            if packets is None:
                return None
            lines = [quote(masked(packet), most=200) for packet in packets]
            if len(lines) > _MOST_PACKETS:
                lines[3:-2] = [f"… and {len(lines) - 5} more"]
            return "\n".join(lines) or "nothing"

        def text(words: str) -> str:
            return escape(masked(words.encode(errors="replace")).decode(errors="replace"))

        received = shown(unmet.received)
        if received and unmet.closed:
            received += ", and the connection closed"
        expected = unmet.expected and text(unmet.expected)
        return Result(
            name,
            unmet.verdict,
            text(unmet.why),
            shown(unmet.sent),
            expected,
            received,
            advice=unmet.advice,
        )
