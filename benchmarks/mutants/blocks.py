"""The server's dialect of blocks. MUTANT_VARIANT names a variant of it."""

import os

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal
from twisted_vatp.tables import Blocks, Dialect, Length, Row, Users, actions

VARIANT = os.environ.get("MUTANT_VARIANT")
TOKEN = "" if VARIANT == "no-login" else "\nToken: {token}"

requests = [
    Row("DRIVE" + TOKEN + "\nAction: {action}", vatp.Command),
    Row("WHO" + TOKEN, vatp.ListUsers),
    Row("READ" + TOKEN, vatp.Poll),
    Row("LEAVE" + TOKEN, vatp.Quit),
]
replies = [
    Row('{"speed":{speed},"battery":{battery},"heading":"{heading}"}', vatp.Telemetry),
    Users("USERS {users}", each="{name}@{host}:{port}", between=", "),
    Row("OK", vatp.Done),
    Row("BYE", vatp.Goodbye),
]
if VARIANT != "no-login":
    requests += [
        Row("LOGIN\nUser: {user}\nPassword: {password}", vatp.Login),
        Row("WATCH\nName: {name}", vatp.Observe),
    ]
    replies += [
        Row('{"role":"{role}","token":"{token}"}', vatp.LoggedIn),
        Row("ERROR 498 wrong token", Refusal, reason=Reason.BAD_TOKEN),
    ]

dialect = Dialect(
    "blocks",
    "Header blocks with a token, and replies with a length",
    requests=requests,
    replies=[*replies, Row("ERROR {text}", Refusal)],
    request_framing=Blocks("\r\n"),
    reply_framing=Length("Length: {length}\r\n\r\n"),
    fields={"action": actions("FASTER", "SLOWER", "LEFT", "RIGHT")},
    rules=vatp.Rules(
        watch_on_connect=VARIANT == "no-login",
        watch_on_login=VARIANT != "poll-only",
        udp_port=int(os.environ.get("MUTANT_UDP_PORT", 5000)) if VARIANT == "datagrams" else None,
    ),
)
