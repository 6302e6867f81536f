"""Nothing ends a reply. Each request has a time and a token, and a reading has a position."""

import twisted_vatp as vatp
from twisted_vatp import Refusal
from twisted_vatp.tables import Dialect, NoTerminator, Row, Users, actions, number

dialect = Dialect(
    "no-terminator",
    "Replies with no terminator, and a token in each request",
    reply_framing=NoTerminator(),
    fields={"action": actions(stop="STOP"), "latitude": number(5), "longitude": number(5)},
    requests=[
        Row("IN;{timestamp};{user};{password}", vatp.Login),
        Row("MOVE;{timestamp};{token};{action}", vatp.Command),
        Row("NAMES;{timestamp};{token}", vatp.ListUsers),
    ],
    replies=[
        Row("POS;{speed};{battery};{heading:d};{latitude};{longitude}", vatp.Telemetry),
        Row("WELCOME;{role};{token}", vatp.LoggedIn),
        Row("MOVED;{action}", vatp.Accepted),
        Users("NAMES;{users}", each="{name}", between=","),
        Row("FAULT;{text}", Refusal),
    ],
)
