"""A protocol of your own. It works as it is: change one row at a time, and try it again.

vatp serve --load=starter.py
vatp --load=starter.py send starter://admin:1234@localhost:8080 speed-up
vatp --load=starter.py check starter://admin:1234@localhost:8080
vatp --load=starter.py dialects --laws=starter
"""

import twisted_vatp as vatp
from twisted_vatp import Reason, tables
from twisted_vatp.tables import Dialect, Row, Users

dialect = Dialect(
    "starter",  # its name in URLs
    "A protocol of my own",
    # What ends a message. The others are Blocks(), Length("{length:04}"), FixedSize(64) and
    # NoTerminator(). If the two directions differ, give request_framing and reply_framing.
    framing=tables.Delimiter("\n"),
    # How it behaves. With watch_on_login=False, a client must subscribe or poll.
    rules=vatp.Rules(watch_on_login=True),
    # How your protocol spells the values that stand in {braces}. These are the ordinary ways.
    fields={
        "action": tables.actions("SPEED_UP", "SLOW_DOWN", "TURN_LEFT", "TURN_RIGHT"),
        "heading": tables.compass("NORTH", "EAST", "SOUTH", "WEST"),
    },
    # What clients send. A row is a spelling, like a printf format, and what it means.
    # Delete the rows that your protocol does not have.
    requests=[
        Row("LOGIN {user} {password}", vatp.Login),
        Row("WATCH", vatp.Subscribe),
        Row("DO {action}", vatp.Command),
        Row("WHO", vatp.ListUsers),
        Row("QUIT", vatp.Quit),
        # Row("GET", vatp.Poll),
        # Row("PING", vatp.Ping),
    ],
    # What the server sends. The first row that fits a line wins, so general rows come last.
    replies=[
        # {speed:.2f} has two decimals, {speed:d} has none, and {...} stands for any text.
        Row("DATA {speed:.1f} {battery:d} {temperature:.1f} {heading}", vatp.Telemetry),
        Users("USERS {users}", each="{name}@{host}:{port}", between=","),
        Row("BYE", vatp.Goodbye),
        # Done is a bare OK. It answers each request that has no reply of its own.
        Row("OK", vatp.Done),
        Row("ERROR too fast", vatp.Refusal, reason=Reason.TOP_SPEED),
        # With no reason, a row stands for every other refusal.
        Row("ERROR {text}", vatp.Refusal),
    ],
)
