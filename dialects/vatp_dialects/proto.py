"""The ``proto`` dialect: PROTO 1.0, with HELLO and DATA."""

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal, Role
from twisted_vatp.tables import _fields as fields
from twisted_vatp.tables._forms import Bad, Form, Keyed, Seen, TwoLines
from twisted_vatp.tables._lists import BlockList
from twisted_vatp.tables._table import TableDialect

_NO_BATTERY = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)
_BAD_STATE = (Reason.STOPPED, Reason.MOVING, Reason.OTHER)

dialect = TableDialect(
    "proto",
    "PROTO 1.0, with HELLO and DATA",
    rules=vatp.Rules(watch_on_connect=True),
    fields={
        "action": fields.actions("_"),
        "role": fields.words({Role.ADMIN: "ADMIN", Role.OBSERVER: "VIEWER"}),
        "server": fields.REST_OF_LINE,
        "name": fields.REST_OF_LINE,
        "user": fields.WORD,
        "password": fields.REST_OF_LINE,
        "speed": fields.speed(),
        "battery": fields.BATTERY,
        "temperature": fields.temperature(),
        "heading": fields.DEGREES,
        "timestamp": fields.unix_time(ticks_per_second=1000),
        "count": fields.COUNT,
        "index": fields.COUNT,
        "host": fields.HOST,
        "port": fields.PORT,
        "text": fields.OWN_WORDS,
    },
    requests=[
        Form("CMD {action}", vatp.Command),
        Form("HELLO {name}", vatp.Hello),
        Form("AUTH {user} {password}", vatp.Login),
        Form("USERS", vatp.ListUsers),
        Form("BYE", vatp.Quit),
        Bad("CMD", Reason.UNKNOWN_ACTION, "unknown action", tail="( .*)?"),
        Bad("HELLO", Reason.MISSING_NAME, "HELLO needs a name", tail=""),
        Bad("AUTH", Reason.BAD_PASSWORD, "AUTH needs a user and a password", tail="( .*)?"),
        Bad("DATA", Reason.SERVER_ONLY, "only servers send DATA", tail="( .*)?"),
    ],
    replies=[
        Keyed(
            "DATA",
            "speed={speed} battery={battery} temp={temperature} heading={heading} ts={timestamp}",
            vatp.Telemetry,
        ),
        TwoLines("WELCOME {server} PROTO 1.0", "ROLE {role}", vatp.Welcome),
        TwoLines("ROLE {role}", "OK auth", vatp.LoggedIn),
        Seen("OK auth", vatp.LoggedIn),
        Form("OK hello {name}", vatp.Greeted),
        Form("OK bye", vatp.Goodbye, reason=None),
        Form("ACK {action} accepted", vatp.Accepted),
        Seen("ACK", vatp.Accepted, tail="( .*)?"),
        BlockList(
            "USERS count={count}",
            Keyed("USER {index}", "name={name} ip={host} port={port} role={role}", vatp.User),
            "OK users",
            name=fields.listed_name(".*", " ="),
        ),
        Form("NACK {action} reason=LOW_BATTERY", Refusal, reason=_NO_BATTERY),
        Form("NACK {action} reason=SPEED_LIMIT", Refusal, reason=Reason.TOP_SPEED),
        Form("NACK {action} reason=INVALID_STATE", Refusal, reason=_BAD_STATE),
        Form("NACK {action} reason=UNSUPPORTED", Refusal, reason=Reason.UNSUPPORTED),
        Seen("NACK low_battery", Refusal, reason=Reason.LOW_BATTERY),
        Seen("NACK speed_limit", Refusal, reason=Reason.TOP_SPEED),
        Seen("NACK min_speed", Refusal, reason=Reason.STOPPED),
        Seen("NACK unknown_cmd", Refusal, reason=Reason.UNKNOWN_ACTION),
        Seen("NACK {text}", Refusal, reason=Reason.OTHER),
        Form("ERROR 400 missing_name", Refusal, reason=Reason.MISSING_NAME),
        Form("ERROR 400 invalid_cmd", Refusal, reason=Reason.UNKNOWN_ACTION),
        Form("ERROR 400 unknown_cmd", Refusal, reason=Reason.MALFORMED),
        Seen("ERROR 400 unknown_command", Refusal, reason=Reason.MALFORMED),
        Form("ERROR 400 too_long", Refusal, reason=Reason.TOO_LONG),
        Form("ERROR 401 invalid_credentials", Refusal, reason=Reason.BAD_PASSWORD),
        Form("ERROR 403 not_admin", Refusal, reason=Reason.NOT_ADMIN),
        Form("ERROR 501 not_implemented", Refusal, reason=Reason.SERVER_ONLY),
        Form("ERROR 503 vehicle_unavailable", Refusal, reason=Reason.UNAVAILABLE),
        Form("ERROR 503 server_full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Seen("ERROR {text}", Refusal, reason=Reason.OTHER),
    ],
)
