"""The ``proto`` dialect: PROTO 1.0, with HELLO and DATA."""

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal, Role
from twisted_vatp.tables import Bad, Dialect, Row, Seen, Users, actions, text, unix_time, words

_READING = (
    "DATA speed={speed} battery={battery} temp={temperature} heading={heading:d} ts={timestamp}"
)
_NO_BATTERY = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)
_BAD_STATE = (Reason.STOPPED, Reason.MOVING, Reason.OTHER)

dialect = Dialect(
    "proto",
    "PROTO 1.0, with HELLO and DATA",
    rules=vatp.Rules(watch_on_connect=True, unspecified=frozenset({vatp.Action.RECHARGE})),
    fields={
        "action": actions(recharge="RECHARGE"),
        "role": words({Role.ADMIN: "ADMIN", Role.OBSERVER: "VIEWER"}),
        "timestamp": unix_time(1000),
    },
    requests=[
        Row("CMD {action}", vatp.Command),
        Row("HELLO {name}", vatp.Hello),
        Row("AUTH {user} {password}", vatp.Login),
        Row("USERS", vatp.ListUsers),
        Row("BYE", vatp.Quit),
        Bad("CMD {...}", Reason.UNKNOWN_ACTION, "unknown action"),
        Bad("HELLO", Reason.MISSING_NAME, "HELLO needs a name"),
        Bad("AUTH {...}", Reason.BAD_PASSWORD, "AUTH needs a user and a password"),
        Bad("DATA {...}", Reason.SERVER_ONLY, "only servers send DATA"),
    ],
    replies=[
        Row(_READING, vatp.Telemetry),
        Row("WELCOME {server} PROTO 1.0\nROLE {role}", vatp.Welcome),
        Row("ROLE {role}\nOK auth", vatp.LoggedIn),
        Seen("OK auth", vatp.LoggedIn),
        Row("OK hello {name}", vatp.Greeted, fields={"name": text()}),
        Row("OK bye", vatp.Goodbye),
        Row("ACK {action} accepted", vatp.Accepted),
        Seen("ACK {...}", vatp.Accepted),
        Users(
            "USERS count={count}\n{users}\nOK users",
            each="USER {index} name={name} ip={host} port={port} role={role}",
        ),
        Row("NACK {action} reason=LOW_BATTERY", Refusal, reason=_NO_BATTERY),
        Row("NACK {action} reason=SPEED_LIMIT", Refusal, reason=Reason.TOP_SPEED),
        Row("NACK {action} reason=INVALID_STATE", Refusal, reason=_BAD_STATE),
        Row("NACK {action} reason=UNSUPPORTED", Refusal, reason=Reason.UNSUPPORTED),
        Seen("NACK low_battery", Refusal, reason=Reason.LOW_BATTERY),
        Seen("NACK speed_limit", Refusal, reason=Reason.TOP_SPEED),
        Seen("NACK min_speed", Refusal, reason=Reason.STOPPED),
        Seen("NACK unknown_cmd", Refusal, reason=Reason.UNKNOWN_ACTION),
        Seen("NACK {text}", Refusal, reason=Reason.OTHER),
        Row("ERROR 400 missing_name", Refusal, reason=Reason.MISSING_NAME),
        Row("ERROR 400 invalid_cmd", Refusal, reason=Reason.UNKNOWN_ACTION),
        Row("ERROR 400 unknown_cmd", Refusal, reason=Reason.MALFORMED),
        Seen("ERROR 400 unknown_command", Refusal, reason=Reason.MALFORMED),
        Row("ERROR 400 too_long", Refusal, reason=Reason.TOO_LONG),
        Row("ERROR 401 invalid_credentials", Refusal, reason=Reason.BAD_PASSWORD),
        Row("ERROR 403 not_admin", Refusal, reason=Reason.NOT_ADMIN),
        Row("ERROR 501 not_implemented", Refusal, reason=Reason.SERVER_ONLY),
        Row("ERROR 503 vehicle_unavailable", Refusal, reason=Reason.UNAVAILABLE),
        Row("ERROR 504 outcome_unknown", Refusal, reason=Reason.UNCONFIRMED),
        Row("ERROR 503 server_full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Seen("ERROR {text}", Refusal, reason=Reason.OTHER),
    ],
)
