"""CRLF lines, and a bare OK for whatever works. A login does not subscribe; the list is a count."""

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal
from twisted_vatp.tables import Delimiter, Dialect, Row, actions, compass, unix_time

dialect = Dialect(
    "bare-ok",
    "CRLF lines with a bare OK",
    framing=Delimiter("\r\n"),
    rules=vatp.Rules(watch_on_login=False),
    fields={
        "action": actions("FASTER", "SLOWER", "LEFT", "RIGHT", stop="HALT"),
        "heading": compass("N", "E", "S", "W"),
        "timestamp": unix_time(1000),
    },
    requests=[
        Row("SIGNIN {user} {password}", vatp.Login),
        Row("SIGNOUT", vatp.Logout),
        Row("WHOAMI", vatp.AskRole),
        Row("FOLLOW", vatp.Subscribe),
        Row("UNFOLLOW", vatp.Unsubscribe),
        Row("GO {action}", vatp.Command),
        Row("HEADCOUNT", vatp.ListUsers),
    ],
    replies=[
        Row("* v={speed} bat={battery} dir={heading} at={timestamp}", vatp.Telemetry),
        Row("+HELLO", vatp.Welcome),
        Row("+OK", vatp.Done),
        Row("+ROLE {role}", vatp.HasRole),
        Row("+COUNT {count}", vatp.UserList),
        Row("-DENIED", Refusal, reason=Reason.NOT_ADMIN),
        Row("-ERR {text}", Refusal),
    ],
)
