"""The ``vatp`` subcommand of ``twistd`` and ``twist``, and the bundled dialects."""

from twisted.application.service import ServiceMaker

import vatp_dialects.colon
import vatp_dialects.proto
import vatp_dialects.rfc
import vatp_dialects.subscribe
import vatp_dialects.token

server = ServiceMaker("VATP", "twisted_vatp._server.tap", "A vehicle telemetry server.", "vatp")

# The first is the default, and --dialect=all serves them in this order.
rfc = vatp_dialects.rfc.dialect
proto = vatp_dialects.proto.dialect
token = vatp_dialects.token.dialect
subscribe = vatp_dialects.subscribe.dialect
colon = vatp_dialects.colon.dialect
