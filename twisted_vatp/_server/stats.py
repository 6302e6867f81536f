"""The counts that a server keeps for /metrics."""

from __future__ import annotations

from collections import Counter

from attrs import Factory, define

from .._protocol.messages import Reason


@define
class Stats:
    commands: Counter[Reason | None] = Factory(Counter)
    """Commands are counted by the reason for their refusal, and under None if they ran."""

    failed_logins: int = 0
    skipped: int = 0
    skipped_payloads: int = 0
    ticks: int = 0
    tick_seconds: float = 0.0
