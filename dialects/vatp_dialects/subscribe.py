"""The ``subscribe`` dialect: SUBSCRIBE and TELEMETRY."""

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal
from twisted_vatp.tables import _fields as fields
from twisted_vatp.tables._forms import Bad, Form, Keyed, Seen
from twisted_vatp.tables._lists import BlockList
from twisted_vatp.tables._table import TableDialect

_KMH_PER_METRE_PER_SECOND = 3.6
_OPTIONS = r"( [^\s=]+=\S*)*"
_NO_BATTERY = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)
_BAD_LINE = (Reason.UNKNOWN_ACTION, Reason.MALFORMED)

dialect = TableDialect(
    "subscribe",
    "SUBSCRIBE and TELEMETRY, with tokens",
    rules=vatp.Rules(
        unspecified=frozenset(
            {vatp.TokenLogin, vatp.ListUsers, Reason.BAD_PASSWORD, *_BAD_LINE}
            | {Reason.TOP_SPEED, Reason.STOPPED, Reason.TOO_LONG}
        ),
    ),
    fields={
        "action": fields.actions("_", also=" "),
        "role": fields.ROLE,
        "user": fields.WORD,
        "password": fields.REST_OF_LINE,
        "token": fields.WORD,
        "speed": fields.speed(unit=_KMH_PER_METRE_PER_SECOND),
        "battery": fields.BATTERY,
        "heading": fields.compass("N", "E", "S", "W"),
        "timestamp": fields.ISO_TIME,
        "count": fields.COUNT,
        "host": fields.HOST_BEFORE_PORT,
        "port": fields.PORT,
        "authenticated": fields.words({True: "AUTH", False: "NOAUTH"}).or_else("NOAUTH"),
        "text": fields.OWN_WORD,
    },
    request_fields={"action": fields.actions(" ", also="_")},
    requests=[
        Form("CMD {action}", vatp.Command, tail=_OPTIONS),
        Form("SUBSCRIBE OBSERVER", vatp.Subscribe, tail=_OPTIONS),
        Seen("SUBSCRIBE ADMIN", vatp.Subscribe, tail=_OPTIONS),
        Form("AUTH token={token}", vatp.TokenLogin),
        Form("AUTH {user} {password}", vatp.Login),
        Form("LIST_USERS", vatp.ListUsers),
        Form("QUIT", vatp.Quit),
        Bad("CMD", Reason.UNKNOWN_ACTION, "unknown action", tail="( .*)?"),
        Bad("AUTH token=", Reason.BAD_TOKEN, "the token is missing", tail=""),
        Bad("AUTH", Reason.BAD_PASSWORD, "AUTH needs a user and a password", tail="( .*)?"),
    ],
    replies=[
        Keyed(
            "TELEMETRY",
            "v={speed} battery={battery} dir={heading} timestamp={timestamp}",
            vatp.Telemetry,
        ),
        Form("SUBSCRIBE-OK role={role}", vatp.Watching),
        Form("AUTH-OK token={token}", vatp.LoggedIn),
        Form("AUTH-ERR reason=invalid_credentials", Refusal, reason=Reason.BAD_PASSWORD),
        Form("AUTH-ERR reason=invalid_token", Refusal, reason=Reason.BAD_TOKEN),
        Seen("AUTH-ERR {text}", Refusal, reason=Reason.OTHER),
        Form("CMD-ACK action={action} status=OK", vatp.Accepted),
        Form("CMD-ERR action={action} reason=battery_low", Refusal, reason=_NO_BATTERY),
        Form("CMD-ERR action={action} reason=speed_limit", Refusal, reason=Reason.TOP_SPEED),
        Form("CMD-ERR action={action} reason=already_stopped", Refusal, reason=Reason.STOPPED),
        Form("CMD-ERR action={action} reason=vehicle_moving", Refusal, reason=Reason.MOVING),
        Form("CMD-ERR action={action} reason=unsupported", Refusal, reason=Reason.UNSUPPORTED),
        Form("CMD-ERR action={action} reason=unavailable", Refusal, reason=Reason.UNAVAILABLE),
        Seen("CMD-ERR action={action} reason=not_authorized", Refusal, reason=Reason.NOT_ADMIN),
        Form("CMD-ERR action={action} reason={text}", Refusal, reason=Reason.OTHER),
        Seen("CMD-ERR {text}", Refusal, reason=Reason.OTHER),
        BlockList("USERS {count}", Form("{host}:{port}:{authenticated}:{role}", vatp.User)),
        Form("ERR not_authorized", Refusal, reason=Reason.NOT_ADMIN),
        Form("ERR unknown_command", Refusal, reason=_BAD_LINE),
        Form("ERR too_long", Refusal, reason=Reason.TOO_LONG),
        Form("ERR server_full", vatp.Goodbye, reason=Reason.SERVER_FULL),
        Seen("ERR {text}", Refusal, reason=Reason.OTHER),
        Form("BYE", vatp.Goodbye, reason=None),
    ],
)
