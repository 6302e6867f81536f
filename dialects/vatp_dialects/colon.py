"""The ``colon`` dialect: TYPE:DATA lines, with telemetry by TCP or UDP."""

import twisted_vatp as vatp
from twisted_vatp import Goodbye, Reason, Refusal, Role
from twisted_vatp.tables import _fields as fields
from twisted_vatp.tables._forms import Bad, Form, Seen
from twisted_vatp.tables._lists import InlineList
from twisted_vatp.tables._table import TableDialect

_ADMIN = (Role.ADMIN, None)

dialect = TableDialect(
    "colon",
    "TYPE:DATA lines, with telemetry by TCP or UDP",
    rules=vatp.Rules(
        watch_on_silence=True,
        datagrams=True,
        unspecified=frozenset(
            {Reason.BAD_PASSWORD, Reason.BAD_LOGIN, Reason.TOP_SPEED, Reason.STOPPED}
            | {Reason.LOW_BATTERY, Reason.EMPTY_BATTERY}
        ),
    ),
    fields={
        "action": fields.actions("_"),
        "role": fields.ROLE,
        "password": fields.exact(r".+"),
        "speed": fields.speed(),
        "battery": fields.BATTERY,
        "temperature": fields.temperature().or_else("0.0"),
        "heading": fields.compass("FORWARD", "RIGHT", "BACKWARD", "LEFT"),
        "count": fields.COUNT,
        "host": fields.HOST_BEFORE_PORT,
        "port": fields.PORT,
        "text": fields.OWN_WORD,
    },
    requests=[
        Form("CMD:{action}", vatp.Command),
        Form("CMD:LIST_CLIENTS", vatp.ListUsers),
        Form("AUTH:ADMIN:{password}", vatp.Login, role=_ADMIN),
        Form("AUTH:OBSERVER:", vatp.Observe, tail=".*"),
        Seen("AUTH:OBSERVER", vatp.Observe),
        Form("PING:", vatp.Ping, tail=".*"),
        Form("DISCONNECT:", vatp.Quit, tail=".*"),
        Bad("CMD:", Reason.UNKNOWN_ACTION, "unknown action", tail=".*"),
        Bad("AUTH:ADMIN", Reason.BAD_PASSWORD, "the password is missing", tail=":?"),
        Bad("AUTH:", Reason.BAD_LOGIN, "the role must be ADMIN or OBSERVER", tail=".*"),
    ],
    replies=[
        Form("TELEMETRY:{speed},{battery},{temperature},{heading}", vatp.Telemetry),
        Form("AUTH:OK:ADMIN", vatp.LoggedIn, role=_ADMIN),
        Form("AUTH:OK:OBSERVER", vatp.Watching, role=Role.OBSERVER),
        Form("AUTH:FAIL:invalid_password", Refusal, reason=Reason.BAD_PASSWORD),
        Form("AUTH:FAIL:invalid_type", Refusal, reason=Reason.BAD_LOGIN),
        Seen("AUTH:FAIL:{text}", Refusal, reason=Reason.OTHER),
        Form("PONG:", vatp.Pong, tail=".*"),
        Form("CMD:OK:command_executed", vatp.Accepted),
        Seen("CMD:OK:", vatp.Accepted, tail=".*"),
        Form("CMD:FAIL:battery_too_low", Refusal, reason=Reason.LOW_BATTERY),
        Form("CMD:FAIL:battery_depleted", Refusal, reason=Reason.EMPTY_BATTERY),
        Form("CMD:FAIL:max_speed_reached", Refusal, reason=Reason.TOP_SPEED),
        Form("CMD:FAIL:already_stopped", Refusal, reason=Reason.STOPPED),
        Form("CMD:FAIL:vehicle_must_be_stopped", Refusal, reason=Reason.MOVING),
        Form("CMD:FAIL:unsupported", Refusal, reason=Reason.UNSUPPORTED),
        Form("CMD:FAIL:{text}", Refusal, reason=Reason.OTHER),
        InlineList("CLIENTS:{count}", ",", "{host}:{port}:{role}"),
        Form("ERROR:UNAUTHORIZED", Refusal, reason=Reason.NOT_ADMIN),
        Form("ERROR:UNKNOWN_COMMAND", Refusal, reason=Reason.UNKNOWN_ACTION),
        Form("ERROR:INVALID_FORMAT", Refusal, reason=(Reason.MALFORMED, Reason.TOO_LONG)),
        Form("ERROR:CONNECTION_LOST", Refusal, reason=Reason.UNAVAILABLE),
        Seen("ERROR:{text}", Refusal, reason=Reason.OTHER),
        Form("DISCONNECT:server_shutdown", Goodbye, reason=Reason.SHUTDOWN),
        Form("DISCONNECT:server_full", Goodbye, reason=Reason.SERVER_FULL),
        Form("DISCONNECT:login_timeout", Goodbye, reason=Reason.LOGIN_TIMEOUT),
        Form("DISCONNECT:account_revoked", Goodbye, reason=Reason.REVOKED),
        Seen("DISCONNECT:", Goodbye, reason=Reason.OTHER, tail=".*"),
    ],
)
