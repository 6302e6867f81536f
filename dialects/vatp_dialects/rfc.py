"""The ``rfc`` dialect: pipe-delimited VATP."""

import twisted_vatp as vatp
from twisted_vatp import Accepted, Action, Reason, Refusal
from twisted_vatp.tables import _fields as fields
from twisted_vatp.tables._forms import Bad, Form, Seen
from twisted_vatp.tables._lists import InlineList
from twisted_vatp.tables._table import LINE_LIMIT, TableDialect

_BAD_LOGIN = (Reason.BAD_PASSWORD, Reason.BAD_LOGIN)
_BAD_LINE = (Reason.MALFORMED, Reason.UNKNOWN_ACTION, Reason.TOO_LONG)

dialect = TableDialect(
    "rfc",
    "Pipe-delimited VATP",
    strict=True,
    rules=vatp.Rules(
        login_first=True,
        unspecified=frozenset({Accepted, Reason.EMPTY_BATTERY, Reason.STOPPED}),
        telemetry_pattern=r"TELEM\|\d+\.\d:\d+:-?\d+\.\d:[A-Z]+(:.*)?",
    ),
    fields={
        "action": fields.actions(" "),
        "role": fields.ROLE,
        "user": fields.exact(r"[^:]+"),
        "password": fields.exact(r".+"),
        "speed": fields.speed(),
        "battery": fields.BATTERY,
        "temperature": fields.temperature().or_else("0.0"),
        "heading": fields.compass("NORTH", "EAST", "SOUTH", "WEST"),
        "count": fields.COUNT,
        "name": fields.listed_name(r"[^:]{0,256}?", "-:|"),
        "host": fields.HOST_BEFORE_PORT,
        "port": fields.PORT,
        "text": fields.OWN_WORDS,
    },
    requests=[
        Form("CMD|{action}", vatp.Command),
        Form("CMD|LIST USERS", vatp.ListUsers),
        Form("AUTH|{role}:{user}:{password}", vatp.Login),
        Bad("CMD|", Reason.UNKNOWN_ACTION, "unknown action", tail=".*"),
    ],
    replies=[
        Form("TELEM|{speed}:{battery}:{temperature}:{heading}", vatp.Telemetry, tail="(:.*)?"),
        Form("RESP|OK:Authenticated as {role}", vatp.LoggedIn),
        Form("RESP|OK:Speed increased to {speed} km/h", Accepted, action=Action.SPEED_UP),
        Form("RESP|OK:Speed decreased to {speed} km/h", Accepted, action=Action.SLOW_DOWN),
        Form("RESP|OK:Turned left, now facing {heading}", Accepted, action=Action.TURN_LEFT),
        Form("RESP|OK:Turned right, now facing {heading}", Accepted, action=Action.TURN_RIGHT),
        Form("RESP|OK:Battery recharged", Accepted, action=Action.RECHARGE),
        Form("RESP|OK:Command executed", Accepted),  # the vehicle did not tell its new state
        Seen("RESP|OK:", Accepted, tail=".*"),
        InlineList("LIST|{count}", ":", "{name}-{role}-{host}:{port}", limit=LINE_LIMIT),
        Form("RESP|DENIED:Low battery - cannot speed up", Refusal, reason=Reason.LOW_BATTERY),
        Form("RESP|DENIED:No battery - cannot turn", Refusal, reason=Reason.EMPTY_BATTERY),
        Form("RESP|DENIED:Maximum speed reached", Refusal, reason=Reason.TOP_SPEED),
        Form("RESP|DENIED:Vehicle already stopped", Refusal, reason=Reason.STOPPED),
        Form("RESP|DENIED:Vehicle must be stopped", Refusal, reason=Reason.MOVING),
        Form("RESP|DENIED:Command not supported", Refusal, reason=Reason.UNSUPPORTED),
        Form("RESP|DENIED:{text}", Refusal, reason=Reason.OTHER),
        Form("RESP|ERROR:Authentication failed", Refusal, reason=_BAD_LOGIN),
        Form("RESP|ERROR:Permission denied", Refusal, reason=Reason.NOT_ADMIN),
        Form("RESP|ERROR:Invalid command format", Refusal, reason=_BAD_LINE),
        Form("RESP|ERROR:Vehicle unavailable", Refusal, reason=Reason.UNAVAILABLE),
        Form("RESP|ERROR:Server full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Seen("RESP|ERROR:Unknown command", Refusal, reason=Reason.UNKNOWN_ACTION),
        Seen("RESP|ERROR:Invalid message format", Refusal, reason=Reason.MALFORMED),
        Seen("RESP|ERROR:{text}", Refusal, reason=Reason.OTHER),
    ],
    ignored=r"(?!(TELEM|RESP|LIST)\|)[A-Z][A-Z0-9_]*\|.*",
)
