"""Drafting a table from a recording.

The steps are: the framing; the secrets; each request with its reply; the login; what each request
is; and then a row for each spelling. The words that they know are in ``vocabulary``.
"""

from __future__ import annotations

from collections.abc import Sequence

from attrs import frozen

from ..._protocol.interfaces import IDialect
from ..._protocol.messages import Login
from ..history.events import ConnectionEvent
from .dialogue import Dialogue
from .known import Known
from .source import UNSURE, write_source
from .table import DraftTable


@frozen
class Draft:
    source: str
    dialect: IDialect
    lacks: list[str]

    @property
    def doubts(self) -> int:
        return self.source.count(f"# {UNSURE}: ")


def draft(
    name: str, events: Sequence[ConnectionEvent], user: str | None, password: str | None
) -> Draft:
    """Raises ValueError if the recording has no message, or no request with that password."""
    dialogue = Dialogue(events, user, password)
    if not (dialogue.exchanges or dialogue.readings):
        raise ValueError(
            "it has no request and no reading; point your client at vatp record's port"
        )
    user, password = dialogue.stand_ins.user, dialogue.stand_ins.password
    table = DraftTable(dialogue, Known(user, password, names={user} if user else set()))
    if password and not any(each.kind is Login for each in table.requests):
        raise ValueError("no request in it has the password of --login")
    return Draft(*write_source(name, table), list(table.lacks()))
