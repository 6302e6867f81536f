"""Finding the mistakes that only a whole table shows, when it loads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches

from .._wire import messages as m
from .._wire.abilities import SAMPLE_READING, SAMPLE_REQUESTS, SAMPLE_TOKEN, optional_reply
from .._wire.errors import BadTable, ProtocolError, Unsupported
from .._wire.framing import split
from .._wire.interfaces import Rules
from .._wire.messages import Reason, Role
from ._fields import Field
from ._forms import Form, Memory, NoMatch
from ._ordinary import ORDINARY
from ._rows import Bad, Row
from ._table import Table


def check_rows(rows: object, side: str) -> None:
    if not isinstance(rows, Sequence) or not all(isinstance(row, Row) for row in rows):
        raise BadTable(f'{side} must be a list of rows, as in [Row("PING", Ping)]')
    for row in rows:
        check_fields(row.fields)
        is_request = isinstance(row, Bad) or (row.kind and issubclass(row.kind, m.Request))
        if row.kind and is_request != (side == "requests"):
            raise row.mistake(f"it does not belong among the {side}")
        may_be_silent = {type(optional_reply(each)) for each in SAMPLE_REQUESTS}
        if not (row.text.strip() or row.tail or (not row.text and row.kind in may_be_silent)):
            raise row.mistake(f"{row.kind_name} needs a spelling")


def check_fields(fields: object) -> None:
    if not isinstance(fields, Mapping):
        raise BadTable('fields must be names and fields, as in {"speed": number(2)}')
    for name, field in fields.items():
        if not isinstance(field, Field):
            raise BadTable(f"fields[{name!r}] must be a field, such as number(2) or text()")


def check_all_used(fields: Mapping[str, Field], *tables: Table) -> None:
    used = {name for table in tables for form in table.forms for name in form.names}
    for name in fields.keys() - used - ORDINARY.keys():
        close = get_close_matches(name, ORDINARY, n=1, cutoff=0.5)
        raise BadTable(
            f"no row has the field {name!r}" + (f"; did you mean {close[0]!r}?" if close else "")
        )


def check_reachable(table: Table) -> None:
    """Each row must be the one that reads its own lines, or at least some of them."""
    for form in table.forms:
        readers = [reader for text in form.examples() if (reader := _reader(table, form, text))]
        if readers and form not in readers and not _shares_words(readers[0], form):
            other = readers[0].row
            if (
                other.text == form.row.text
                and isinstance(form.kind, type)
                and issubclass(form.kind, m.Reply)
            ):
                advice = f"for one reply to several requests, write Row({other.text!r}, Done)"
            else:
                advice = "put this one first, or spell them apart"
            raise form.row.mistake(f"it is never reached: {other.text!r} reads its lines; {advice}")


def _reader(table: Table, form: Form, text: str) -> Form | None:
    """The form that reads the text; None if that proves nothing, as ``form`` cannot either."""
    try:
        frames, _ = split(table.framing, table.frame(text))
    except ProtocolError as error:
        raise form.row.mistake(f"it does not fit the framing: {error}") from None
    first = frames[0].decode().strip() if frames else ""
    for each in table.forms:
        memory: Memory = {}
        with suppress(ProtocolError):  # it took the line, and found a fault in it
            if isinstance(each.read(first, memory), NoMatch):
                if each is form:
                    return None
                continue
        return each
    return None


def _shares_words(first: Form, second: Form) -> bool:
    """Replies of one kind may have the same words; they read as the first."""
    same = first.row.text == second.row.text and first.kind is second.kind
    is_reply = first.kind is not None and issubclass(first.kind, m.Reply)
    return same and is_reply and second.row.writes and first.row.fixed != second.row.fixed


def check_complete(requests: Table, replies: Table, rules: Rules) -> None:
    """A server must be able to answer whatever it can be asked."""
    if any(form.carries_token for form in requests.forms) and not rules.issues_tokens:
        raise BadTable("requests have a {token}, but no LoggedIn row gives one out")
    for step in (*rules.before_login, *rules.after_login):
        if not any(requests.has_own_row(each) for each in _with_any_role(step)):
            raise BadTable(f"the rules want {step!r} with the login, but no request row says it")
    for reply in _needed(requests, rules):
        if type(reply) in replies.silences:
            continue
        try:
            replies.write(reply, {})
        except Unsupported:
            raise BadTable(_lacking(reply)) from None
        except ProtocolError as error:
            raise BadTable(f"{type(reply).__name__} cannot be written: {error}") from None


def _with_any_role(step: m.Request) -> list[m.Request]:
    return [m.Step(step.name, role) for role in Role] if isinstance(step, m.Step) else [step]


def _needed(requests: Table, rules: Rules) -> Iterator[m.Message]:
    yield SAMPLE_READING
    reasons = [Reason.MALFORMED, Reason.TOO_LONG]
    reasons += [Reason.BAD_LOGIN] if rules.login_first or rules.before_login else []
    token = SAMPLE_TOKEN if rules.issues_tokens else None
    for form in requests.forms:
        row = form.row
        roles = [role for role in Role if role in row.fixed.get("role", Role)]
        reasons += [Reason.BAD_TOKEN] if form.carries_token or form.kind is m.TokenLogin else []
        if isinstance(row, Bad):
            reasons.append(row.reason)
        elif form.kind is m.Login:
            reasons.append(Reason.BAD_PASSWORD)
            roles = roles if "user" in form.names else [Role.ADMIN]
            yield from (m.LoggedIn(role, token, False) for role in roles)
        elif form.kind is m.TokenLogin:
            yield from (m.LoggedIn(role, SAMPLE_TOKEN, True) for role in roles)
        elif form.kind is m.Command:
            reasons.append(Reason.NOT_ADMIN)
            for action in actions_of(requests):
                yield m.Accepted(action)
                yield from (m.Refusal(reason, action) for reason in m.reasons_against(action))
        elif form.kind is m.ListUsers:
            reasons.append(Reason.NOT_ADMIN)
            yield m.UserList((m.User("ana", "10.0.0.1", 4000, Role.ADMIN, True),), 1)
        elif form.kind is m.Step:
            name = row.fixed.get("name", ["start" if "name" in form.names else None])[0]
            yield from (m.Ready(name, role) for role in roles)
        elif form.kind is m.Hello:
            reasons.append(Reason.MISSING_NAME)
            yield m.Greeted("ana")
        elif form.kind in (m.AskRole, m.Subscribe):
            yield from map(m.HasRole if form.kind is m.AskRole else m.Watching, Role)
        elif form.kind is m.Poll:
            reasons.append(Reason.UNAVAILABLE)
        elif form.kind and form.kind is not m.Quit:
            yield m.SUCCESS[form.kind]
    yield from map(m.Refusal, reasons)


def actions_of(requests: Table) -> list[m.Action]:
    found = []
    for action in m.Action:
        with suppress(ProtocolError):
            requests.write(m.Command(action), {})
            found.append(action)
    return found


def _lacking(reply: m.Message) -> str:
    kind = type(reply).__name__
    if isinstance(reply, m.Refusal):
        return (
            f"no row can refuse with {reply.reason}; add a catch-all as the last of the refusals, "
            'such as Row("ERROR {text}", Refusal)'
        )
    details = [getattr(reply, name, None) for name in ("action", "role")]
    about = "".join(f" for {each}" for each in details if each)
    if type(reply) in {type(optional_reply(each)) for each in SAMPLE_REQUESTS}:
        about += f'; if the server says nothing, write Row("", {kind})'
    return f"the replies need a {kind} row{about}"
