"""A table's own pattern may refuse the texts that we try it with."""

import re

import pytest

import twisted_vatp as vatp
from helpers.tabled import small
from helpers.world import World
from twisted_vatp import Action, Command
from twisted_vatp._protocol.abilities import abilities
from twisted_vatp.tables import Row, text
from twisted_vatp.testing import Pair


def with_tokens(pattern):
    requests = [Row("GO {token} {action}", Command), Row("AGAIN {token}", vatp.TokenLogin)]
    return small(requests, [Row("KEY {token}", vatp.LoggedIn)], fields={"token": text(pattern)})


@pytest.mark.parametrize("pattern", [r"[0-9a-f]{16}", r"^tok_[A-Z]+$", r"\d{8}-\d{12}"])
def test_our_server_issues_tokens_that_fit(pattern, logged):
    world, dialect = World(), with_tokens(pattern)
    first, second = (world.open(dialect).say("IN admin 1234")[0][4:] for _ in range(2))
    assert (bool(re.fullmatch(pattern, first)), first == second) == (True, False)
    assert world.open(dialect).say(f"GO {first} SPEED_UP", "GO NULL SPEED_UP") == [
        "OK",
        "NO the token is not valid",
    ]
    pair = Pair(dialect)
    assert pair.wait(pair.client.send(Action.SPEED_UP)).action is Action.SPEED_UP
    assert abilities(dialect).has_token_login
    assert [text for text in logged if "guess" in text] == []


def test_short_tokens_are_warned_of_and_never_shared(logged):
    world, dialect = World(), with_tokens("[ab]")
    replies = [world.open(dialect).say("IN admin 1234")[0] for _ in range(20)]
    assert sorted(each for each in replies if each.startswith("KEY")) == ["KEY a", "KEY b"]
    assert "short enough to guess" in logged[0]


def test_other_patterns():
    fields = {
        "user": text("[A-Z]{3}[0-9]"),
        "password": text("[a-z]{8}"),
        "name": text("[A-Z]+"),
        "server": text("CAR-[0-9]"),
    }
    rows = [Row("HI {server}", vatp.Welcome), Row("YO {name}", vatp.Greeted)]
    dialect = small([Row("ME {name}", vatp.Hello)], rows, fields=fields, strict=True)
    assert (abilities(dialect).has_login, abilities(dialect).names_users) == (True, True)
    assert re.fullmatch("HI CAR-[0-9]", World().open(dialect).greeting[0])
