"""The ``rfc`` dialect with a new command, a new message and a further value."""

from twisted_vatp import Action, Alert, Command, Telemetry
from twisted_vatp.tables import Row, number
from vatp_dialects.rfc import dialect as rfc

dialect = rfc.extend(
    "rfc-plus",
    fields={"lat": number(4)},
    requests=[Row("CMD|SET SPEED {value}", Command, action=Action.named("set-speed"))],
    replies=[
        Row("ALERT|{text}", Alert),
        Row("TELEM|{speed}:{battery}:{temperature}:{heading}:{lat}", Telemetry),
    ],
)
