"""Checks of the user list."""

from __future__ import annotations

from itertools import cycle, islice

from .._client.reader import QUIET
from .._probe.probe import Heard, Probe
from .._support.text import quote
from .._wire.abilities import read_all
from .._wire.errors import ProtocolError
from .._wire.messages import ListUsers, Role, User, UserList
from . import advice
from .company import gather
from .examination import Examination
from .verdicts import Failed, Skipped, expect, line_count, ours

_EXAMPLE = UserList((User("admin1", "127.0.0.1", 45678, Role.ADMIN, True),), 1)


async def user_list(exam: Examination) -> None:
    exam.need_to_ask(ListUsers(), "user list")
    probe = await exam.admin()
    heard, listed = await _whole_list(exam, probe)
    expected = f"the like of {quote(ours(exam.dialect, _EXAMPLE))}"
    (model,) = read_all(exam.dialect, "server", ours(exam.dialect, _EXAMPLE))
    headless = listed.count is None and isinstance(model, UserList) and model.count is not None
    missing = line_count(exam.dialect, ours(exam.dialect, listed)) - line_count(
        exam.dialect, heard.data
    )
    if lacks := ["its header"] * headless + ["its end"] * (missing > headless):
        raise Failed(
            f"the list lacks {' and '.join(lacks)}", probe, expected, advice=advice.WORDING
        )
    if listed.count in (None, len(listed)) and all(user.role is Role.OBSERVER for user in listed):
        raise Failed("the admin who asked is not listed", probe, expected, advice=advice.BROADCAST)


async def long_user_list(exam: Examination) -> None:
    exam.need_to_ask(ListUsers(), "user list")
    exam.need_no_finding("crowd")
    probe = await exam.admin()
    await _whole_list(exam, probe)
    crowd = await gather(exam)
    exam.doing = f"at a user list with {crowd} more clients"
    heard, listed = await _whole_list(exam, probe, f"with {crowd} more clients, ")
    if listed.users and len(heard.data) > exam.dialect.max_line_length and not _fits(exam, listed):
        expected = f"a line of at most {exam.dialect.max_line_length} bytes"
        raise Failed(
            "the list is over the dialect's limit", probe, expected, advice=advice.LONG_LIST
        )


async def _whole_list(exam: Examination, probe: Probe, when: str = "") -> tuple[Heard, UserList]:
    """A list whose count and entries agree."""
    if ListUsers in exam.dialect.rules.unspecified:
        exam.last_probe, heard = probe, await probe.ask(ListUsers(), exam.timeout)
        if not (when or isinstance(probe.last_reply, UserList) or probe.unfinished()):
            raise Skipped("the specification has no user list, and the server does not take ours")
    else:
        heard = await exam.ask(probe, ListUsers())

    def disagreement(what: object) -> Failed:
        expected = "a count, and that many entries"
        return Failed(f"{when}{what}", probe, expected, advice=advice.LONG_LIST, cause="count")

    if heard and isinstance(heard.message, ProtocolError):
        cut = probe.unfinished()
        if when or (cut and line_count(exam.dialect, cut.data)):
            raise disagreement((cut or heard).message)
    heard = expect(probe, heard, _EXAMPLE, whole=False)
    listed = heard.message
    assert isinstance(listed, UserList)
    entries = len(listed)
    # Entries past the count of a list that has no end line read as a second list.
    if line_count(exam.dialect, heard.data) > 1 and await probe.until(
        lambda: probe.replies, QUIET + 0.1
    ):
        entries += sum(
            len(each.message) for each in probe.replies if isinstance(each.message, UserList)
        )
    if listed.count not in (None, entries) and _fits(exam, listed):
        raise disagreement(f"it counts {listed.count} users and lists {entries}")
    return heard, listed


def _fits(exam: Examination, listed: UserList) -> bool:
    """Whether the dialect has room for as many such users as the list counts."""
    count = min(max(len(listed), listed.count or 0), 10_000)
    users = tuple(islice(cycle(listed.users or _EXAMPLE.users), count))
    written = read_all(exam.dialect, "server", ours(exam.dialect, UserList(users, count)))
    return all(isinstance(each, UserList) and len(each) == count for each in written)
