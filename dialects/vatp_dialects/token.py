"""The ``token`` dialect: LOGIN and TLM."""

import twisted_vatp as vatp
from twisted_vatp import LoggedIn, Reason, Refusal, Role
from twisted_vatp.tables import Bad, Dialect, Row, actions, compass, number

_NO_BATTERY = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)
_BAD_LINE = (Reason.UNKNOWN_ACTION, Reason.MALFORMED, Reason.TOO_LONG)

dialect = Dialect(
    "token",
    "LOGIN and TLM, with tokens for admins",
    rules=vatp.Rules(
        login_first=True,
        issues_tokens=True,
        watch_on_silence=True,
        unspecified=frozenset(
            {Reason.BAD_PASSWORD, Reason.BAD_LOGIN, Reason.NOT_ADMIN, vatp.Action.RECHARGE}
        ),
        telemetry_pattern=r"TLM (?!.*\b(speed|battery|temp)=-?\d*\.).*",
    ),
    fields={
        "action": actions("SPEED UP", "SLOW DOWN", "TURN LEFT", "TURN RIGHT", recharge="RECHARGE"),
        "speed": number(decimals=0),
        "temperature": number(decimals=0),
        "heading": compass("FORWARD", "RIGHT", "BACKWARD", "LEFT", initials=True),
    },
    requests=[
        Row("CMD {action}", vatp.Command),
        Row("LOGIN ADMIN {password}", vatp.Login, role=Role.ADMIN),
        Row("LOGIN ADMINTOKEN {token}", vatp.TokenLogin, role=Role.ADMIN),
        Row("LOGIN OBSERVER {name}", vatp.Observe),
        Row("QUIT", vatp.Quit),
        Bad("CMD {...}", Reason.UNKNOWN_ACTION, "unknown action"),
    ],
    replies=[
        Row(
            "TLM speed={speed};battery={battery};temp={temperature};dir={heading};ts={timestamp}",
            vatp.Telemetry,
        ),
        Row("OK Admin logged in (by token)", LoggedIn, role=Role.ADMIN, resumed=True),
        Row("OK Admin logged in\nADMIN_TOKEN {token}", LoggedIn, role=Role.ADMIN),
        Row("OK Observer logged in", vatp.Watching, role=Role.OBSERVER),
        Row("OK CMD EXECUTED", vatp.Accepted),
        Row("ERROR BATTERY LOW", Refusal, reason=_NO_BATTERY),
        Row("ERROR MAX SPEED", Refusal, reason=Reason.TOP_SPEED),
        Row("ERROR MIN SPEED", Refusal, reason=Reason.STOPPED),
        Row("ERROR VEHICLE MOVING", Refusal, reason=Reason.MOVING),
        Row("ERROR UNSUPPORTED", Refusal, reason=Reason.UNSUPPORTED),
        Row("ERROR VEHICLE UNAVAILABLE", Refusal, reason=Reason.UNAVAILABLE),
        Row("ERROR OUTCOME UNKNOWN", Refusal, reason=Reason.UNCONFIRMED),
        Row("ERROR Wrong password", Refusal, reason=Reason.BAD_PASSWORD),
        Row("ERROR Invalid admin token", Refusal, reason=Reason.BAD_TOKEN),
        Row("ERROR Invalid login", Refusal, reason=Reason.BAD_LOGIN),
        Row("ERROR Not authorized", Refusal, reason=Reason.NOT_ADMIN),
        Row("ERROR Unknown command", Refusal, reason=_BAD_LINE),
        Row("ERROR Server full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Row("ERROR {text}", Refusal, reason=Reason.OTHER),
    ],
)
