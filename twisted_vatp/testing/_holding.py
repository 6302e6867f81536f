"""Running one of our own checks under Hypothesis."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

T = TypeVar("T")


def hold(check: Callable[[T], None], cases: st.SearchStrategy[T], count: int) -> None:
    """Try the same cases on each run. Raises the check's AssertionError for a small one."""

    @seed(0)
    @settings(
        max_examples=max(1, count),
        database=None,
        deadline=None,
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(cases)
    def holds(case: T) -> None:
        check(case)

    try:
        holds()
    except AssertionError as error:
        # A new error lacks the notes in which Hypothesis shows its case as Python.
        raise AssertionError(str(error)) from error.__cause__
