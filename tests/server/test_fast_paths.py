"""What is done in another way for speed gives the same result."""

import io

import pytest
from twisted.logger import eventsFromJSONLogFile, formatEvent

from helpers.processes import DIALECTS, posix
from helpers.world import World
from twisted_vatp import ListUsers, get_dialect


@pytest.mark.parametrize("name", [name for name in DIALECTS if name != "token"])
def test_a_long_list_is_written_in_turns_and_keeps_its_place_among_the_replies(name):
    world, dialect = World(), get_dialect(name)
    factory = world.factory("proto")
    world.factory = lambda each: factory if each == "crowd" else World.factory(world, each)
    admin = world.admin(name)
    for _ in range(600):
        world.open("crowd")
    whole = dialect.server_codec().encode(world.hub.users())
    request = dialect.client_codec().encode(ListUsers())
    admin.protocol.dataReceived(request * 2)
    assert admin.taken() == (whole * 2 if name == "rfc" else b"")  # rfc's is cut short
    world.clock.advance(0)
    assert admin.taken() == (b"" if name == "rfc" else whole * 2)


def test_audit_lines_in_a_json_log_are_events_like_any_other(serve):
    server = serve(runner=("twist", "--log-format=json"))
    server.open("token").ask('LOGIN OBSERVER "é\\{line}')
    server.wait_for("RESP")
    events = list(eventsFromJSONLogFile(io.StringIO(server.output)))
    request = next(event for event in events if "[REQ]" in formatEvent(event))
    assert formatEvent(request).endswith('[REQ] LOGIN OBSERVER "é\\{line}')
    assert (request["log_namespace"], request["log_level"].name) == ("twisted_vatp.audit", "info")


@posix
@pytest.mark.parametrize("runner", [["twistd", "-n"], ["twist", "--log-format=text"]])
def test_audit_lines_in_a_text_log_look_like_its_others(serve, runner):
    server = serve(runner=runner)
    server.admin()
    server.wait_for(r"(?m)^\d{4}-\S+ \[twisted_vatp.audit#info\] \[.*\] Authentication successful$")
