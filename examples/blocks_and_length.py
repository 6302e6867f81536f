"""Requests are blocks of header lines, and replies have a length. Nothing is pushed.

A client opens before it logs in, and sends its token with each command.
"""

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal
from twisted_vatp.tables import Blocks, Dialect, Length, Row, Users

YES = "CAR/1 YES {length}\r\n\r\n"
NO = "CAR/1 NO {length}\r\n\r\n"

dialect = Dialect(
    "blocks-and-length",
    "Header blocks, replies with a length, and polling",
    request_framing=Blocks(),
    reply_framing=Length("CAR/1 {type} {length}\r\n\r\n"),
    rules=vatp.Rules(before_login=[vatp.Step()], watch_on_login=False),
    requests=[
        Row("OPEN", vatp.Step),
        Row("LOGIN\nName: {user}\nSecret: {password}", vatp.Login),
        Row("DRIVE\nName: {user}\nKey: {token}\nMove: {action}", vatp.Command),
        Row("WHO\nKey: {token}", vatp.ListUsers),
        Row("READ", vatp.Poll),
        Row("CLOSE", vatp.Quit),
    ],
    replies=[
        Row(
            "CAR/1 STATE {length}\r\n\r\n"
            "Speed: {speed:.2f} km/h\r\nCharge: {battery}%\r\nLast-Turn: {turn}",
            vatp.Telemetry,
        ),
        Row(YES + "Your key is {token}", vatp.LoggedIn),
        Row(YES + "Now at {speed:d} km/h", vatp.Accepted),
        Users(YES + "On board:\r\n{users}", each="{number}) {name} from {host}"),
        Row(YES + "Fine", vatp.Done),
        Row(NO + "Wrong key", Refusal, reason=Reason.BAD_TOKEN),
        Row(NO + "{text}", Refusal),
    ],
)
