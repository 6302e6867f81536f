"""A metro that speaks JSON. It has two directions, and actions of its own."""

import twisted_vatp as vatp
from twisted_vatp import Reason, Refusal
from twisted_vatp.tables import Dialect, Row, Users, actions, number, words

dialect = Dialect(
    "json-metro",
    "A metro in JSON",
    fields={
        "action": actions("faster", "slower", None, None, stop="halt", resume="go"),
        "heading": words({0: "north", 180: "south"}),
        "station": number(0).or_else("0"),
    },
    requests=[
        Row('{"login":"{user}","password":"{password}"}', vatp.Login),
        Row('{"do":"{action}"}', vatp.Command),
        Row('{"get":"users"}', vatp.ListUsers),
    ],
    replies=[
        Row('{"v":{speed},"b":{battery},"dir":"{heading}","station":{station}}', vatp.Telemetry),
        Row('{"ok":true}', vatp.Done),
        Users('{"users":[{users}]}', each='{"name":"{name}","ip":"{host}"}', between=","),
        Row('{"ok":false,"error":"forbidden"}', Refusal, reason=Reason.NOT_ADMIN),
        Row('{"ok":false,"error":"{text}"}', Refusal),
    ],
)
