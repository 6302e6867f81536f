import pytest

import twisted_vatp as vatp
from helpers.processes import DIALECTS
from helpers.world import World
from twisted_vatp import Accepted, Action, Alert, Command, Telemetry
from twisted_vatp.tables import Blocks, Dialect, Row, number
from twisted_vatp.testing import Pair, check_dialect
from vatp_dialects.rfc import dialect as rfc

SET_SPEED = Action.named("set-speed")
PLUS = rfc.extend(
    "rfc-plus",
    fields={"lat": number(4)},
    requests=[Row("CMD|SET SPEED {value}", Command, action=SET_SPEED)],
    replies=[
        Row("ALERT|{text}", Alert),
        Row("TELEM|{speed}:{battery}:{temperature}:{heading}:{lat}", Telemetry),
    ],
)


def test_new_rows_come_first_and_the_old_ones_still_read():
    reading = Telemetry(1, 2, 3, 90, extras={"lat": 6.25})
    assert PLUS.server_codec().encode(reading) == b"TELEM|1.0:2:3.0:EAST:6.2500\n"
    data = b"TELEM|1.0:2:3.0:EAST:6.25\nTELEM|1.0:2:3.0:EAST\nALERT|a:b\nNEWS|x\n"
    assert vatp.Decoder(PLUS, "server").feed(data) == [
        reading,
        Telemetry(1, 2, 3, 90),
        Alert("a:b"),
    ]
    assert check_dialect(PLUS, examples=10) is None


def test_the_base_is_unchanged():
    assert rfc.server_codec().encode(Telemetry(1, 2, 3, 90, extras={"lat": 6})).endswith(b"EAST\n")
    assert vatp.Decoder(rfc, "server").feed(b"ALERT|a\n") == []
    assert World().admin("rfc").say("CMD|SET SPEED 4") == ["RESP|ERROR:Invalid command format"]


@pytest.mark.parametrize("name", DIALECTS)
def test_each_bundled_dialect_takes_a_new_action_with_one_row(name):
    rows = [Row("SET {value}", Command, action="set-speed"), Row("HONK", Command, action="honk")]
    pair = Pair(vatp.get_dialect(name).extend("more", requests=rows))
    assert pair.wait(pair.client.send("set-speed", 36)).action is SET_SPEED
    assert pair.wait(pair.client.telemetry().get()).speed == 36
    with pytest.raises(vatp.Refused, match="cannot do that"):
        pair.wait(pair.client.send("honk"))


def test_a_new_row_replaces_an_old_one_even_if_that_is_more_exact():
    rows = [
        Row("RESP|OK:{action}", Accepted),
        Row("RESP|OK:Authenticated as {role}", vatp.LoggedIn),
    ]
    codec = rfc.extend("other", replies=rows).server_codec()
    assert codec.encode(Accepted(Action.SPEED_UP, 10)) == b"RESP|OK:SPEED UP\n"


def test_an_extension_can_be_extended_and_have_other_keywords():
    again = PLUS.extend("again", framing=Blocks("\n"), rules=vatp.Rules(), strict=False)
    assert vatp.Decoder(again, "client").feed(b"cmd|set speed 4\n\n") == [Command(SET_SPEED, 4)]
    assert (again.rules.login_first, PLUS.rules.login_first) == (False, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"requests": [Row("A {text}", Alert)]}, "does not belong among the requests"),
        ({"replies": Row("A {text}", Alert)}, "a list of rows"),
        ({"fields": {"lon": number()}}, "no row has the field 'lon'"),
        ({"replies": [Row("A {...}", Alert), Row("A {text}", Alert)]}, "never reached"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(ValueError, match=words):
        rfc.extend("wrong", **options)


def test_a_draft_stays_one_until_an_extension_says_otherwise():
    draft = Dialect("draft", replies=[Row("NOW {speed}", Telemetry, guessed=True)], draft=True)
    assert (draft.extend("more").draft, draft.extend("done", draft=False).draft) == (True, False)
