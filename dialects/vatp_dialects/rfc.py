"""The ``rfc`` dialect: pipe-delimited VATP."""

import twisted_vatp as vatp
from twisted_vatp import Accepted, Action, Reason, Refusal
from twisted_vatp.tables import Bad, Dialect, Row, Seen, Users, actions, label

_BAD_LOGIN = (Reason.BAD_PASSWORD, Reason.BAD_LOGIN)
_BAD_LINE = (Reason.MALFORMED, Reason.UNKNOWN_ACTION, Reason.TOO_LONG)
_FUTURE_TYPE = r"(?!(TELEM|RESP|LIST)\|)[A-Z][A-Z0-9_]*\|.*"

dialect = Dialect(
    "rfc",
    "Pipe-delimited VATP",
    strict=True,
    rules=vatp.Rules(
        login_first=True,
        unspecified=frozenset({Accepted, Reason.EMPTY_BATTERY, Reason.STOPPED, Action.RECHARGE}),
        telemetry_pattern=r"TELEM\|\d+\.\d:\d+:-?\d+\.\d:[A-Z]+(:.*)?",
    ),
    fields={
        "action": actions("SPEED UP", "SLOW DOWN", "TURN LEFT", "TURN RIGHT", recharge="RECHARGE"),
        "name": label(separators="-:|", pattern=r"[^:]{0,256}?").or_else("anon"),
    },
    requests=[
        Row("CMD|{action}", vatp.Command),
        Row("CMD|LIST USERS", vatp.ListUsers),
        Row("AUTH|{role}:{user}:{password}", vatp.Login),
        Bad("CMD|{...}", Reason.UNKNOWN_ACTION, "unknown action"),
    ],
    replies=[
        Row("TELEM|{speed}:{battery}:{temperature}:{heading}", vatp.Telemetry, tail="(:.*)?"),
        Row("RESP|OK:Authenticated as {role}", vatp.LoggedIn),
        Row("RESP|OK:Speed increased to {speed} km/h", Accepted, action=Action.SPEED_UP),
        Row("RESP|OK:Speed decreased to {speed} km/h", Accepted, action=Action.SLOW_DOWN),
        Row("RESP|OK:Turned left, now facing {heading}", Accepted, action=Action.TURN_LEFT),
        Row("RESP|OK:Turned right, now facing {heading}", Accepted, action=Action.TURN_RIGHT),
        Row("RESP|OK:Battery recharged", Accepted, action=Action.RECHARGE),
        Row("RESP|OK:Command executed", Accepted),  # the vehicle did not tell its new state
        Seen("RESP|OK:{...}", Accepted),
        Users("LIST|{count}:{users}", each="{name}-{role}-{host}:{port}", between=":", limit=2048),
        Row("RESP|DENIED:Low battery - cannot speed up", Refusal, reason=Reason.LOW_BATTERY),
        Row("RESP|DENIED:No battery - cannot turn", Refusal, reason=Reason.EMPTY_BATTERY),
        Row("RESP|DENIED:Maximum speed reached", Refusal, reason=Reason.TOP_SPEED),
        Row("RESP|DENIED:Vehicle already stopped", Refusal, reason=Reason.STOPPED),
        Row("RESP|DENIED:Vehicle must be stopped", Refusal, reason=Reason.MOVING),
        Row("RESP|DENIED:Command not supported", Refusal, reason=Reason.UNSUPPORTED),
        Row("RESP|DENIED:{text}", Refusal, reason=Reason.OTHER),
        Row("RESP|ERROR:Authentication failed", Refusal, reason=_BAD_LOGIN),
        Row("RESP|ERROR:Permission denied", Refusal, reason=Reason.NOT_ADMIN),
        Row("RESP|ERROR:Invalid command format", Refusal, reason=_BAD_LINE),
        Row("RESP|ERROR:Vehicle unavailable", Refusal, reason=Reason.UNAVAILABLE),
        Row("RESP|ERROR:Outcome unknown", Refusal, reason=Reason.UNCONFIRMED),
        Row("RESP|ERROR:Server full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Seen("RESP|ERROR:Unknown command", Refusal, reason=Reason.UNKNOWN_ACTION),
        Seen("RESP|ERROR:Invalid message format", Refusal, reason=Reason.MALFORMED),
        Seen("RESP|ERROR:{text}", Refusal, reason=Reason.OTHER),
        Seen("", None, tail=_FUTURE_TYPE),
    ],
)
