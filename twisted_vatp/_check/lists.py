"""Checks of the user list."""

from __future__ import annotations

from contextlib import suppress

from .._probe.probe import Heard, Probe
from .._support.text import quote
from .._wire.abilities import can_ask, read_all
from .._wire.errors import Disconnected, TimedOut
from .._wire.messages import Hello, ListUsers, Role, User, UserList
from .examination import Examination
from .verdicts import Failed, Skipped, Unmet, expect, line_count, ours

_CROWD = 200
_EXAMPLE = UserList((User("admin1", "127.0.0.1", 45678, Role.ADMIN, True),), 1)


async def user_list(exam: Examination) -> None:
    exam.need_to_ask(ListUsers(), "user list")
    probe = await exam.admin()
    heard = await _ask_for_list(exam, probe)
    listed = heard.message if heard else None
    expected = f"the like of {quote(ours(exam.dialect, _EXAMPLE))}"
    if heard is None or not isinstance(listed, UserList):
        expect(probe, heard, _EXAMPLE)
        return
    (model,) = read_all(exam.dialect, "server", ours(exam.dialect, _EXAMPLE))
    assert isinstance(model, UserList)
    if listed.count is None and model.count is not None:
        raise Failed("the list lacks its header", probe, expected)
    whole = ours(exam.dialect, listed)
    if line_count(exam.dialect, heard.data) < line_count(exam.dialect, whole):
        raise Failed("the list lacks its end", probe, expected)
    whole_list = listed.count in (None, len(listed))
    if not whole_list and _has_room(exam, listed):
        raise Failed(f"it counts {listed.count} users and lists {len(listed)}", probe, expected)
    if whole_list and all(user.role is Role.OBSERVER for user in listed):
        raise Failed("the admin who asked is not listed", probe, expected)


async def long_user_list(exam: Examination) -> None:
    exam.need_to_ask(ListUsers(), "user list")
    probe = await exam.admin()
    await _ask_for_list(exam, probe)
    exam.progress(f"connecting up to {_CROWD} clients")
    crowd = await _gather(exam)
    heard = await exam.ask(probe, ListUsers())
    await exam.survives(f"a user list with {crowd} more clients", probe)
    if heard is None:
        raise Failed(f"no list with {crowd} more clients", probe, "a list")
    listed = heard.message
    too_long = len(heard.data) > exam.dialect.max_line_length
    if isinstance(listed, UserList) and listed.users and too_long and not _has_room(exam, listed):
        expected = f"a line of at most {exam.dialect.max_line_length} bytes"
        raise Failed("the list is over the dialect's limit", probe, expected)


async def _ask_for_list(exam: Examination, probe: Probe) -> Heard | None:
    heard = await exam.ask(probe, ListUsers())
    if ListUsers in exam.dialect.rules.unspecified and not isinstance(probe.last_reply, UserList):
        raise Skipped("the specification has no user list, and the server does not take ours")
    return heard


async def _gather(exam: Examination) -> int:
    """Connect clients until there are enough or the server, as it may, takes no more."""
    crowd = 0
    with suppress(Unmet, Disconnected, TimedOut):
        while crowd < _CROWD:
            name = f"a-checker-with-a-long-name-{crowd}"
            probe = await (exam.observer(name) if exam.observers else exam.admin())
            if can_ask(exam.dialect, Hello(name)):
                await exam.ask(probe, Hello(name))
            if probe.closed or (probe.sent and probe.last_reply is None):
                break
            crowd += 1
    return crowd


def _has_room(exam: Examination, listed: UserList) -> bool:
    """Whether the dialect would write one more entry, or has reached a limit."""
    longer = UserList((*listed.users, *_EXAMPLE.users * 2), listed.count)
    one_more = UserList((*listed.users, *_EXAMPLE.users), listed.count)
    return len(ours(exam.dialect, longer)) > len(ours(exam.dialect, one_more))
