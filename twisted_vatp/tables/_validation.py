"""Finding the mistakes that only a whole table shows, when it loads."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from twisted.logger import Logger

from .._protocol import messages as m
from .._protocol.abilities import optional_reply
from .._protocol.errors import BadTable, ProtocolError
from .._protocol.interfaces import Rules
from .._protocol.messages import Reason, Role
from .._protocol.samples import FULL_READING, SAMPLE_READING, sample_requests
from .._protocol.splitter import split
from ._checksums import Checked
from ._compiled import CompiledRow
from ._fields import Field
from ._ordinary import ORDINARY
from ._reader import Progress
from ._rows import Bad, Row
from ._samples import sample_values
from ._slots import CannotSpell
from ._syntax import PLACEHOLDER, name_like
from ._table import Table
from ._writer import SUCCESSES, NoRow

_MAY_BE_SILENT = {type(optional_reply(request)) for request in sample_requests(None)}
_JSON_KEY = re.compile(r'\{\s*"[^"]*"\s*:')

_log = Logger("twisted_vatp")


def check_arguments(
    requests: object, replies: object, fields: object, rules: object, max_length: object
) -> None:
    _check_fields(fields)
    _check_rows(requests, "requests")
    _check_rows(replies, "replies")
    if not isinstance(rules, Rules):
        raise BadTable("rules must be Rules(...)")
    if not (isinstance(max_length, int) and max_length > 0):
        raise BadTable("max_length must be a number of bytes")


def _check_rows(rows: object, side: str) -> None:
    if not isinstance(rows, Sequence) or not all(isinstance(row, Row) for row in rows):
        raise BadTable(f'{side} must be a list of rows, as in [Row("PING", Ping)]')
    for row in rows:
        _check_fields(row.fields)
        is_request = isinstance(row, Bad) or (row.kind and issubclass(row.kind, m.Request))
        if row.kind and is_request != (side == "requests"):
            raise row.mistake(f"it does not belong among the {side}")
        if not (row.text.strip() or row.tail or (not row.text and row.kind in _MAY_BE_SILENT)):
            raise row.mistake(f"{row.kind_name} needs a spelling")


def _check_fields(fields: object) -> None:
    if not isinstance(fields, Mapping):
        raise BadTable('fields must be names and fields, as in {"speed": number(2)}')
    for name, field in fields.items():
        if not isinstance(field, Field):
            raise BadTable(f"fields[{name!r}] must be a field, such as number(2) or text()")


def check_fields_are_used(fields: Mapping[str, Field], *tables: Table) -> None:
    shapes = [shape for table in tables for row in table.rows for shape in row.written_shapes()]
    used = {name for shape in shapes for name, _ in PLACEHOLDER.findall(shape.text)}
    for name in fields.keys() - used - ORDINARY.keys():
        close = name_like(name, ORDINARY)
        raise BadTable(
            f"no row has the field {name!r}" + (f"; did you mean {close!r}?" if close else "")
        )


def check_reachable(dialect: str, table: Table) -> None:
    """Each row must be the one that reads its own lines, or at least some of them."""
    for row in (
        row for row in table.rows if not row.source.times_inherited
    ):  # An extension may replace it.
        readers = [each for text in row.examples() if (each := _row_that_reads(table, row, text))]
        if not readers or row in readers or readers[0].has_the_words_of(row):
            continue
        own, other = row.source.text, readers[0].source.text
        mistake = row.source.mistake(f"it is never reached: {_why_not(row, readers[0])}")
        if own.isascii() or own == other or own.lower() != other.lower():
            raise mistake
        _warn(dialect, mistake)  # The row only spells out another case of an accented letter.


def _why_not(row: CompiledRow, reader: CompiledRow) -> str:
    other = reader.source.text
    short, long = sorted([row, reader], key=lambda each: len(each.line_shapes()))
    lines = list(zip(short.line_shapes(), long.line_shapes(), strict=False))
    if len(lines) < len(long.line_shapes()) and all(
        theirs.match(own.example(0).strip()) is not None for own, theirs in lines
    ):
        return (
            f"{long.source.text!r} begins with all of {short.source.text!r}, so a reader cannot "
            "tell whether more lines will come; spell them apart, or use Blocks()"
        )
    if other == row.source.text and row.kind and issubclass(row.kind, m.Reply):
        advice = f"for one reply to several requests, write Row({other!r}, Done)"
    else:
        advice = "put this one first, or spell them apart"
    return f"{other!r} reads its lines; {advice}"


def _row_that_reads(table: Table, own: CompiledRow, example: str) -> CompiledRow | None:
    """None means that the example proves nothing, because its own row cannot read it either."""
    try:
        frames, _ = split(table.framing, table.framing.write(example))
    except ProtocolError as error:
        raise own.source.mistake(f"it does not fit the framing: {error}") from None
    progress = Progress()
    for frame in filter(bytes.strip, frames):
        with suppress(ProtocolError):  # A row that finds a fault in a line has still taken it.
            table.reader.read(frame, progress)
        is_a_candidate = any(each.row is own for rows in progress.unfinished for each in rows)
        if not is_a_candidate:
            break
    is_earlier = progress.row and table.rows.index(progress.row) <= table.rows.index(own)
    return progress.row if is_earlier else None


def check_own_lines(dialect: str, table: Table) -> None:
    """A row should read what it writes. A server alone can do without that, so most only warn."""
    for row in (row for row in table.rows if row.source.writes and not row.source.times_inherited):
        checksum = row.shape.field_name if isinstance(row.shape, Checked) else None
        if row.kind is m.Telemetry:
            try:
                text = row.write(FULL_READING, {})
            except (ProtocolError, CannotSpell) as cause:
                _warn(dialect, row.source.mistake(f"with a full battery at 100 km/h, {cause}"))
                continue
        elif checksum:
            text = row.shape.example(0)
        else:
            continue
        if error := _error_in_reading(table, text):
            mistake = row.source.mistake(f"it cannot read what it writes, {text!r}: {error}")
            if checksum and getattr(error, "field", None) == checksum:
                raise mistake
            if row.kind is m.Telemetry:
                _warn(dialect, mistake)


def _error_in_reading(table: Table, text: str) -> ProtocolError | None:
    progress = Progress()
    try:
        for frame in split(table.framing, table.framing.write(text))[0]:
            table.reader.read(frame, progress)
    except ProtocolError as error:
        return error
    return None


def warn_of_doubtful_rows(dialect: str, table: Table) -> None:
    """Such a row works, but hardly as its author means."""
    for row in (
        row for row in table.rows if not (row.source.is_generated or row.source.times_inherited)
    ):
        doubts = [
            f"it is not read as JSON, because {shape.why_not_json}"
            for shape in row.written_shapes()
            if _JSON_KEY.search(shape.text)
            and not any(each.is_json for each in row.written_shapes())
        ]
        for doubt in filter(None, [*doubts[-1:], row.source.printf_advice()]):
            _warn(dialect, row.source.mistake(doubt))


def _warn(dialect: str, mistake: BadTable) -> None:
    _log.warn("In {dialect}, {mistake}", dialect=dialect, mistake=str(mistake))


def warn_of_missing_words(dialect: str, replies: Table) -> None:
    """This is no error, because the rest of such a table works."""
    slots = [slot for row in replies.rows if row.source.writes for slot in row.slots]
    for slot in {slot.name: slot for slot in slots if slot.is_extra}.values():
        needed = ORDINARY[slot.name].field.known_values() if slot.name in ORDINARY else ()
        known = slot.field.known_values()
        for value in (value for value in needed if known and value not in known):
            _log.warn(
                "In {dialect}, {slot} has no word for {value!r}, so that is written as {word}",
                dialect=dialect,
                slot=str(slot),
                value=value,
                word=slot.write(None).strip(),
            )


def actions_of(requests: Table) -> list[m.Action]:
    """The actions that can be sent: the ordinary ones first, and then the table's own."""
    named = [*m.Action]
    for row in requests.rows:
        named += row.source.fixed.get("action", ())
        named += [each for slot in row.slots for each in slot.field.known_values()]
    found = []
    for action in dict.fromkeys(each for each in named if isinstance(each, m.Action)):
        for value in (None, *values_of(requests)):
            with suppress(ProtocolError):
                requests.writer.write(m.Command(action, value), {})
                found.append(action)
                break
    return found


def values_of(requests: Table) -> list[Any]:
    """A value for each row of a command that has one."""
    rows = [row for row in requests.rows if row.kind is m.Command]
    fixed = [value for row in rows for value in row.source.fixed.get("value", ())]
    return fixed + sample_values([s for row in rows for s in row.slots if s.name == "value"])


def check_complete(requests: Table, replies: Table, rules: Rules, texts: Mapping[str, str]) -> None:
    """A server must be able to answer whatever it can be asked."""
    if any(row.carries_token for row in requests.rows) and not rules.issues_tokens:
        raise BadTable("requests have a {token}, but no LoggedIn row gives one out")
    for step in (*rules.before_login, *rules.after_login):
        if not any(map(requests.writer.has_own_row, _with_any_role(step))):
            raise BadTable(f"the rules want {step!r} with the login, but no request row says it")
    if replies.writer.polled and m.Poll not in {row.kind for row in requests.rows}:
        raise replies.writer.polled[0].source.mistake("it is polled, but no request row is a Poll")
    for reply in _needed_replies(requests, replies, rules, texts):
        if type(reply) in replies.silent:
            continue
        try:
            replies.writer.write(reply, {})
        except NoRow as error:
            if error.nearest:
                row, cause = error.nearest
                raise row.source.mistake(f"our server could not write it: {cause}") from None
            raise BadTable(_lacking(reply)) from None
        except ProtocolError as error:
            raise BadTable(f"{type(reply).__name__} cannot be written: {error}") from None


def _with_any_role(step: m.Request) -> list[m.Request]:
    return [m.Step(step.name, role) for role in Role] if isinstance(step, m.Step) else [step]


def _needed_replies(
    requests: Table, replies: Table, rules: Rules, texts: Mapping[str, str]
) -> Iterator[m.Message]:
    if replies.writes(m.Telemetry) or requests.writes(m.Poll):
        yield SAMPLE_READING
    if not any(row.kind for row in requests.rows):
        return
    refusals: list[m.Message] = [m.Refusal(Reason.MALFORMED), m.Refusal(Reason.TOO_LONG)]
    if rules.login_first or rules.before_login:
        refusals.append(m.Refusal(Reason.BAD_LOGIN))
    for row in requests.rows:
        if row.carries_token:
            refusals.append(m.Refusal(Reason.BAD_TOKEN))
        for reply in _replies_to(row, requests, rules, texts):
            if isinstance(reply, m.Refusal):
                refusals.append(reply)
            else:
                yield reply
    yield from refusals


def _replies_to(
    row: CompiledRow, requests: Table, rules: Rules, texts: Mapping[str, str]
) -> list[m.Message]:
    if isinstance(row.source, Bad):
        return [m.Refusal(row.source.reason)]
    if row.kind is None:
        return []
    roles = [role for role in Role if role in row.source.fixed.get("role", Role)]
    login_roles = roles if "user" in row.names else [Role.ADMIN]
    token = texts["token"] if rules.issues_tokens else None
    step = row.source.fixed.get("name", ["start" if "name" in row.names else None])[0]
    actions = actions_of(requests) if row.kind is m.Command else []
    user = m.User(texts["name"], "10.0.0.1", 4000, Role.ADMIN, True)
    replies: dict[type | None, list[m.Message]] = {
        m.Login: [
            *(m.LoggedIn(role, token, False) for role in login_roles),
            m.Refusal(Reason.BAD_PASSWORD),
        ],
        m.TokenLogin: [
            *(m.LoggedIn(role, texts["token"], True) for role in roles),
            m.Refusal(Reason.BAD_TOKEN),
        ],
        m.Command: [
            *map(m.Accepted, actions),
            *(m.Refusal(reason, each) for each in actions for reason in m.reasons_against(each)),
            m.Refusal(Reason.NOT_ADMIN),
        ],
        m.ListUsers: [m.UserList((user,), 1), m.Refusal(Reason.NOT_ADMIN)],
        m.Step: [m.Ready(step, role) for role in roles],
        m.Hello: [m.Greeted(texts["name"]), m.Refusal(Reason.MISSING_NAME)],
        m.AskRole: [*map(m.HasRole, Role)],
        m.Subscribe: [*map(m.Watching, Role)],
        m.Poll: [m.Refusal(Reason.UNAVAILABLE)],
        m.Quit: [],
    }
    return replies[row.kind] if row.kind in replies else [m.SUCCESS[row.kind]]


def _lacking(reply: m.Message) -> str:
    kind = type(reply).__name__
    if isinstance(reply, m.Refusal):
        return (
            f"no row can refuse with {reply.reason}; add a catch-all as the last of the refusals, "
            'such as Row("ERROR {text}", Refusal)'
        )
    details = [getattr(reply, name, None) for name in ("action", "role")]
    about = "".join(f" for {each}" for each in details if each)
    if isinstance(reply, SUCCESSES):
        about += '; or one for every request that works, such as Row("OK", Done)'
    if type(reply) in _MAY_BE_SILENT:
        about += f'; if the server says nothing, write Row("", {kind})'
    return f"the replies need a {kind} row{about}"
