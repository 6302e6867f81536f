"""Awaiting what an application hands us, whether it was written for Twisted or for asyncio."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Generator
from types import coroutine
from typing import Any, TypeVar

from twisted.internet.defer import CancelledError, Deferred
from twisted.python.failure import Failure

from .timing import as_deferred

T = TypeVar("T")


def from_application(awaitable: Awaitable[T]) -> Deferred[T]:
    if isinstance(awaitable, Deferred):
        return as_deferred(awaitable)
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:
        return as_deferred(awaitable).addErrback(_explain)

    async def run() -> T:
        return await _bridged(awaitable, loop)

    # A task of its own, since asyncio's time-outs and most of its libraries need one.
    return Deferred.fromFuture(loop.create_task(run())).addErrback(_as_twisted)


@coroutine
def _bridged(awaitable: Awaitable[T], loop: asyncio.AbstractEventLoop) -> Generator[Any, None, T]:
    """The awaitable, for a task: each Deferred that it waits for becomes a future."""
    steps = awaitable.__await__()
    error: BaseException | None = None
    while True:
        try:
            waited_for = steps.throw(error) if error else steps.send(None)
        except StopIteration as stop:
            result: T = stop.value
            return result
        error = None
        try:
            if isinstance(waited_for, Deferred):
                yield from _fired(waited_for, loop)
            else:
                yield waited_for
        except BaseException as thrown:
            error = thrown


def _fired(deferred: Deferred[Any], loop: asyncio.AbstractEventLoop) -> Generator[Any, None, None]:
    """Wait for a Deferred, but leave the result in it for its own ``__await__``."""
    fired = loop.create_future()

    def wake(result: object) -> object:
        if not fired.done():
            fired.set_result(None)
        return result

    deferred.addBoth(wake)
    try:
        yield from fired
    except asyncio.CancelledError:
        deferred.addErrback(lambda _: None).cancel()
        raise


def _as_twisted(failure: Failure) -> Failure:
    return Failure(CancelledError()) if failure.check(asyncio.CancelledError) else failure


def _explain(failure: Failure) -> Failure:
    if failure.check(RuntimeError) and "event loop" in str(failure.value):
        raise RuntimeError("asyncio code needs Twisted's asyncio reactor") from failure.value
    return failure
