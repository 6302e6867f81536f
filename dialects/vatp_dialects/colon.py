"""The ``colon`` dialect: TYPE:DATA lines, with telemetry by TCP or UDP."""

import twisted_vatp as vatp
from twisted_vatp import Goodbye, Reason, Refusal, Role
from twisted_vatp.tables import Bad, Dialect, Row, Seen, Users, actions, compass, label

dialect = Dialect(
    "colon",
    "TYPE:DATA lines, with telemetry by TCP or UDP",
    rules=vatp.Rules(
        watch_on_silence=True,
        datagrams=True,
        unspecified=frozenset(
            {Reason.BAD_PASSWORD, Reason.BAD_LOGIN, Reason.TOP_SPEED, Reason.STOPPED}
            | {Reason.LOW_BATTERY, Reason.EMPTY_BATTERY, vatp.Action.RECHARGE}
        ),
    ),
    fields={
        "action": actions(recharge="RECHARGE"),
        "heading": compass("FORWARD", "RIGHT", "BACKWARD", "LEFT"),
        "text": label(length=200, separators=" :=").or_else("refused"),
    },
    requests=[
        Row("CMD:{action}", vatp.Command),
        Row("CMD:LIST_CLIENTS", vatp.ListUsers),
        Row("AUTH:ADMIN:{password}", vatp.Login, role=Role.ADMIN),
        Row("AUTH:OBSERVER:{...}", vatp.Observe),
        Seen("AUTH:OBSERVER", vatp.Observe),
        Row("PING:{...}", vatp.Ping),
        Row("DISCONNECT:{...}", vatp.Quit),
        Bad("CMD:{...}", Reason.UNKNOWN_ACTION, "unknown action"),
        Bad("AUTH:ADMIN", Reason.BAD_PASSWORD, "the password is missing", tail=":?"),
        Bad("AUTH:{...}", Reason.BAD_LOGIN, "the role must be ADMIN or OBSERVER"),
    ],
    replies=[
        Row("TELEMETRY:{speed},{battery},{temperature},{heading}", vatp.Telemetry),
        Row("AUTH:OK:ADMIN", vatp.LoggedIn, role=Role.ADMIN),
        Row("AUTH:OK:OBSERVER", vatp.Watching, role=Role.OBSERVER),
        Row("AUTH:FAIL:invalid_password", Refusal, reason=Reason.BAD_PASSWORD),
        Row("AUTH:FAIL:invalid_type", Refusal, reason=Reason.BAD_LOGIN),
        Seen("AUTH:FAIL:{text}", Refusal, reason=Reason.OTHER),
        Row("PONG:{...}", vatp.Pong),
        Row("CMD:OK:command_executed", vatp.Accepted),
        Seen("CMD:OK:{...}", vatp.Accepted),
        Row("CMD:FAIL:battery_too_low", Refusal, reason=Reason.LOW_BATTERY),
        Row("CMD:FAIL:battery_depleted", Refusal, reason=Reason.EMPTY_BATTERY),
        Row("CMD:FAIL:max_speed_reached", Refusal, reason=Reason.TOP_SPEED),
        Row("CMD:FAIL:already_stopped", Refusal, reason=Reason.STOPPED),
        Row("CMD:FAIL:vehicle_must_be_stopped", Refusal, reason=Reason.MOVING),
        Row("CMD:FAIL:unsupported", Refusal, reason=Reason.UNSUPPORTED),
        Row("CMD:FAIL:{text}", Refusal, reason=Reason.OTHER),
        Users("CLIENTS:{count},{users}", each="{host}:{port}:{role}", between=","),
        Row("ERROR:UNAUTHORIZED", Refusal, reason=Reason.NOT_ADMIN),
        Row("ERROR:UNKNOWN_COMMAND", Refusal, reason=Reason.UNKNOWN_ACTION),
        Row("ERROR:INVALID_FORMAT", Refusal, reason=(Reason.MALFORMED, Reason.TOO_LONG)),
        Row("ERROR:CONNECTION_LOST", Refusal, reason=Reason.UNAVAILABLE),
        Row("ERROR:OUTCOME_UNKNOWN", Refusal, reason=Reason.UNCONFIRMED),
        Seen("ERROR:{text}", Refusal, reason=Reason.OTHER),
        Row("DISCONNECT:server_shutdown", Goodbye, reason=Reason.SHUTDOWN),
        Row("DISCONNECT:server_full", Goodbye, reason=Reason.SERVER_FULL),
        Row("DISCONNECT:login_timeout", Goodbye, reason=Reason.LOGIN_TIMEOUT),
        Row("DISCONNECT:account_revoked", Goodbye, reason=Reason.REVOKED),
        Seen("DISCONNECT:{...}", Goodbye, reason=Reason.OTHER),
    ],
)
