"""The ``subscribe`` dialect: SUBSCRIBE and TELEMETRY."""

import twisted_vatp as vatp
from twisted_vatp import Action, Reason, Refusal
from twisted_vatp.tables import (
    Bad,
    Dialect,
    Row,
    Seen,
    Users,
    compass,
    iso_time,
    label,
    number,
    words,
)

_KMH_PER_METRE_PER_SECOND = 3.6
_OPTIONS = r"([ \t]+[^\s=]+=\S*)*"
_JOINED = {action: action.name for action in Action if action is not Action.STOP}
_SPACED = {action: name.replace("_", " ") for action, name in _JOINED.items()}
_AS_REQUESTED = words(_SPACED, also={name: action for action, name in _JOINED.items()})
_NO_BATTERY = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)
_BAD_LINE = (Reason.UNKNOWN_ACTION, Reason.MALFORMED)

dialect = Dialect(
    "subscribe",
    "SUBSCRIBE and TELEMETRY, with tokens",
    rules=vatp.Rules(
        issues_tokens=True,
        unspecified=frozenset(
            {vatp.TokenLogin, vatp.ListUsers, Reason.BAD_PASSWORD, *_BAD_LINE}
            | {Reason.TOP_SPEED, Reason.STOPPED, Reason.TOO_LONG, Action.RECHARGE}
        ),
    ),
    fields={
        "action": words(_JOINED, also={name: action for action, name in _SPACED.items()}),
        "speed": number(unit=_KMH_PER_METRE_PER_SECOND),
        "heading": compass("N", "E", "S", "W"),
        "timestamp": iso_time(),
        "text": label(length=200, separators=" :=").or_else("refused"),
    },
    requests=[
        Row("CMD {action}", vatp.Command, tail=_OPTIONS, fields={"action": _AS_REQUESTED}),
        Row("SUBSCRIBE OBSERVER", vatp.Subscribe, tail=_OPTIONS),
        Seen("SUBSCRIBE ADMIN", vatp.Subscribe, tail=_OPTIONS),
        Row("AUTH token={token}", vatp.TokenLogin),
        Row("AUTH {user} {password}", vatp.Login),
        Row("LIST_USERS", vatp.ListUsers),
        Row("QUIT", vatp.Quit),
        Bad("CMD {...}", Reason.UNKNOWN_ACTION, "unknown action"),
        Bad("AUTH token=", Reason.BAD_TOKEN, "the token is missing"),
        Bad("AUTH {...}", Reason.BAD_PASSWORD, "AUTH needs a user and a password"),
    ],
    replies=[
        Row(
            "TELEMETRY v={speed} battery={battery} dir={heading} timestamp={timestamp}",
            vatp.Telemetry,
        ),
        Row("SUBSCRIBE-OK role={role}", vatp.Watching),
        Row("AUTH-OK token={token}", vatp.LoggedIn),
        Row("AUTH-ERR reason=invalid_credentials", Refusal, reason=Reason.BAD_PASSWORD),
        Row("AUTH-ERR reason=invalid_token", Refusal, reason=Reason.BAD_TOKEN),
        Seen("AUTH-ERR {text}", Refusal, reason=Reason.OTHER),
        Row("CMD-ACK action={action} status=OK", vatp.Accepted),
        Row("CMD-ERR action={action} reason=battery_low", Refusal, reason=_NO_BATTERY),
        Row("CMD-ERR action={action} reason=speed_limit", Refusal, reason=Reason.TOP_SPEED),
        Row("CMD-ERR action={action} reason=already_stopped", Refusal, reason=Reason.STOPPED),
        Row("CMD-ERR action={action} reason=vehicle_moving", Refusal, reason=Reason.MOVING),
        Row("CMD-ERR action={action} reason=unsupported", Refusal, reason=Reason.UNSUPPORTED),
        Row("CMD-ERR action={action} reason=unavailable", Refusal, reason=Reason.UNAVAILABLE),
        Row("CMD-ERR action={action} reason=outcome_unknown", Refusal, reason=Reason.UNCONFIRMED),
        Seen("CMD-ERR action={action} reason=not_authorized", Refusal, reason=Reason.NOT_ADMIN),
        Row("CMD-ERR action={action} reason={text}", Refusal, reason=Reason.OTHER),
        Seen("CMD-ERR {text}", Refusal, reason=Reason.OTHER),
        Users("USERS {count}\n{users}", each="{host}:{port}:{authenticated}:{role}"),
        Row("ERR not_authorized", Refusal, reason=Reason.NOT_ADMIN),
        Row("ERR unknown_command", Refusal, reason=_BAD_LINE),
        Row("ERR too_long", Refusal, reason=Reason.TOO_LONG),
        Row("ERR server_full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Seen("ERR {text}", Refusal, reason=Reason.OTHER),
        Row("BYE", vatp.Goodbye),
    ],
)
