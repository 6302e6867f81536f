"""The server's dialect of lines. MUTANT_VARIANT names a variant of it."""

import os

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal
from twisted_vatp.tables import Dialect, Row, Users, actions

VARIANT = os.environ.get("MUTANT_VARIANT")

requests = [
    Row("DO {action}", vatp.Command),
    Row("USERS", vatp.ListUsers),
    Row("PING", vatp.Ping),
    Row("QUIT", vatp.Quit),
]
replies = [
    Row("WELCOME TO THE ROVER", vatp.Welcome),
    Row(
        "DATA speed={speed} battery={battery} temperature={temperature} heading={heading:d}",
        vatp.Telemetry,
    ),
    Row("DONE {action}", vatp.Accepted),
    Users("USERS {count}\n{users}\nEND", each="USER {name} {role} {host}:{port}"),
    Row("PONG", vatp.Pong),
    Row("BYE", vatp.Goodbye),
    Row("ERROR 461 at top speed", Refusal, reason=Reason.TOP_SPEED),
    Row("ERROR 462 already stopped", Refusal, reason=Reason.STOPPED),
]
if VARIANT != "no-login":
    requests += [
        Row("LOGIN {user} {password} {role}", vatp.Login),
        Row("RESUME {token}", vatp.TokenLogin),
        Row("LOGOUT", vatp.Logout),
    ]
    replies += [
        Row("GRANTED {role} {token}", vatp.LoggedIn),
        Row("SIGNED OUT", vatp.LoggedOut),
        Row("ERROR 401 wrong user or password", Refusal, reason=Reason.BAD_PASSWORD),
        Row("ERROR 403 admins only", Refusal, reason=Reason.NOT_ADMIN),
    ]
if VARIANT == "poll-only":
    requests.append(Row("READ", vatp.Poll))

dialect = Dialect(
    "lines",
    "Lines, with accounts, a login by token and a list of several lines",
    requests=requests,
    replies=[*replies, Row("ERROR {text}", Refusal)],
    fields={"action": actions(recharge="RECHARGE", stop="STOP")},
    rules=vatp.Rules(
        watch_on_connect=VARIANT == "no-login",
        watch_on_login=VARIANT != "poll-only",
        udp_port=int(os.environ.get("MUTANT_UDP_PORT", 5000)) if VARIANT == "datagrams" else None,
    ),
)
