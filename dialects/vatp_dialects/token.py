"""The ``token`` dialect: LOGIN and TLM."""

import twisted_vatp as vatp
from twisted_vatp import LoggedIn, Reason, Refusal, Role
from twisted_vatp.tables import _fields as fields
from twisted_vatp.tables._forms import Bad, Form, Keyed, TwoLines
from twisted_vatp.tables._table import TableDialect

_ADMIN = (Role.ADMIN, None)
_NO_BATTERY = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)
_BAD_LINE = (Reason.UNKNOWN_ACTION, Reason.MALFORMED, Reason.TOO_LONG)

dialect = TableDialect(
    "token",
    "LOGIN and TLM, with tokens for admins",
    rules=vatp.Rules(
        login_first=True,
        watch_on_silence=True,
        unspecified=frozenset({Reason.BAD_PASSWORD, Reason.BAD_LOGIN, Reason.NOT_ADMIN}),
        telemetry_pattern=r"TLM (?!.*\b(speed|battery|temp)=-?\d*\.).*",
    ),
    fields={
        "action": fields.actions(" "),
        "password": fields.REST_OF_LINE,
        "token": fields.WORD,
        "name": fields.REST_OF_LINE.or_else("anon"),
        "speed": fields.speed(decimals=0),
        "battery": fields.BATTERY,
        "temperature": fields.temperature(decimals=0),
        "heading": fields.compass("FORWARD", "RIGHT", "BACKWARD", "LEFT", initials=True),
        "timestamp": fields.unix_time(ticks_per_second=1),
        "text": fields.OWN_WORDS,
    },
    requests=[
        Form("CMD {action}", vatp.Command),
        Form("LOGIN ADMIN {password}", vatp.Login, role=_ADMIN),
        Form("LOGIN ADMINTOKEN {token}", vatp.TokenLogin, role=_ADMIN),
        Form("LOGIN OBSERVER {name}", vatp.Observe),
        Form("QUIT", vatp.Quit),
        Bad("CMD", Reason.UNKNOWN_ACTION, "unknown action", tail="( .*)?"),
    ],
    replies=[
        Keyed(
            "TLM",
            "speed={speed};battery={battery};temp={temperature};dir={heading};ts={timestamp}",
            vatp.Telemetry,
        ),
        Form("OK Admin logged in (by token)", LoggedIn, role=_ADMIN, resumed=True),
        TwoLines("OK Admin logged in", "ADMIN_TOKEN {token}", LoggedIn, role=_ADMIN),
        Form("OK Observer logged in", vatp.Watching, role=Role.OBSERVER),
        Form("OK CMD EXECUTED", vatp.Accepted),
        Form("ERROR BATTERY LOW", Refusal, reason=_NO_BATTERY),
        Form("ERROR MAX SPEED", Refusal, reason=Reason.TOP_SPEED),
        Form("ERROR MIN SPEED", Refusal, reason=Reason.STOPPED),
        Form("ERROR VEHICLE MOVING", Refusal, reason=Reason.MOVING),
        Form("ERROR UNSUPPORTED", Refusal, reason=Reason.UNSUPPORTED),
        Form("ERROR VEHICLE UNAVAILABLE", Refusal, reason=Reason.UNAVAILABLE),
        Form("ERROR Wrong password", Refusal, reason=Reason.BAD_PASSWORD),
        Form("ERROR Invalid admin token", Refusal, reason=Reason.BAD_TOKEN),
        Form("ERROR Invalid login", Refusal, reason=Reason.BAD_LOGIN),
        Form("ERROR Not authorized", Refusal, reason=Reason.NOT_ADMIN),
        Form("ERROR Unknown command", Refusal, reason=_BAD_LINE),
        Form("ERROR Server full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Form("ERROR {text}", Refusal, reason=Reason.OTHER),
    ],
)
