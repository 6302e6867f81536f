from datetime import datetime, timedelta, timezone

import pytest

from helpers.processes import DIALECTS, run
from twisted_vatp import (
    Accepted,
    Action,
    Command,
    Goodbye,
    Greeted,
    Hello,
    ListUsers,
    LoggedIn,
    Login,
    ProtocolError,
    Reason,
    Refusal,
    Role,
    Telemetry,
    TokenLogin,
    UnknownDialect,
    Unsupported,
    User,
    UserList,
    dialect_names,
    get_dialect,
)

NINE_PM = datetime(2025, 10, 5, 21, tzinfo=timezone.utc)
UNIX = datetime.fromtimestamp(1696320000, timezone.utc)


def decode(dialect, *lines):
    codec = get_dialect(dialect).client_codec()
    return [message for line in lines if (message := codec.decode(line)) is not None], codec


def test_the_registry():
    assert dialect_names() == [*DIALECTS, "header"]  # the example is on the tests' path
    with pytest.raises(UnknownDialect, match="'morse'; the known ones are rfc, proto, token"):
        get_dialect("morse")


def test_codecs_and_the_drop_in_need_no_reactor(tmp_path):
    program = (
        "import sys, twisted_vatp, twisted_vatp.testing, twisted.plugins.vatp as dropin\n"
        "dropin.server.options, twisted_vatp.get_dialect('rfc').client_codec().decode(b'')\n"
        "print('twisted.internet.reactor' in sys.modules)"
    )
    assert run("python", "-c", program, cwd=tmp_path).out == "False\n"


def test_decoding_loads_no_server_no_client_and_none_of_what_they_need(tmp_path):
    program = (
        "import sys, twisted_vatp\n"
        "twisted_vatp.get_dialect('rfc').client_codec().decode(b'TELEM|1:1:1:EAST')\n"
        "print(*sys.modules)"
    )
    loaded = set(run("python", "-c", program, cwd=tmp_path).out.split())
    heavy = {"argon2", "sqlite3", "OpenSSL", "twisted.internet.endpoints", "twisted_vatp._server"}
    assert (loaded & heavy, "vatp_dialects.rfc" in loaded) == (set(), True)


@pytest.mark.parametrize(
    ("dialect", "line", "message"),
    [
        ("rfc", b"TELEM|45.5:78:32.4:EAST", Telemetry(45.5, 78, 32.4, 90)),
        ("rfc", b"TELEM|45.5:78:-2.4:WEST:new:fields\r", Telemetry(45.5, 78, -2.4, 270)),
        ("rfc", b"FUTURE_TYPE|new_data_format", None),
        ("rfc", b"RESP|OK:Anything at all", Accepted()),
        ("rfc", b"RESP|ERROR:Unknown command", Refusal(Reason.UNKNOWN_ACTION)),
        ("rfc", b"RESP|ERROR:Invalid message format", Refusal(Reason.MALFORMED)),
        ("rfc", b"RESP|DENIED:Flat tyre", Refusal(Reason.OTHER, text="Flat tyre")),
        ("rfc", b"LIST|0:", UserList((), 0)),
        (
            "rfc",
            b"LIST|9:a-b-ADMIN-10.0.0.1:1:Jos\xe9-OBSERVER-[::1]:2",
            UserList(
                (User("a-b", "10.0.0.1", 1, Role.ADMIN), User("José", "::1", 2, Role.OBSERVER)), 9
            ),
        ),
        (
            "proto",
            b"DATA speed=52.3 battery=98.6 temp=36.2 heading=103.0 ts=1696320000345",
            Telemetry(52.3, 98.6, 36.2, 103, UNIX + timedelta(milliseconds=345)),
        ),
        ("proto", b"NACK low_battery", Refusal(Reason.LOW_BATTERY)),
        ("proto", b"NACK speed_limit", Refusal(Reason.TOP_SPEED)),
        ("proto", b"NACK min_speed", Refusal(Reason.STOPPED)),
        ("proto", b"NACK unknown_cmd", Refusal(Reason.UNKNOWN_ACTION)),
        ("proto", b"NACK RECHARGE reason=INVALID_STATE", Refusal(Reason.MOVING, Action.RECHARGE)),
        (
            "proto",
            b"NACK RECHARGE reason=UNSUPPORTED",
            Refusal(Reason.UNSUPPORTED, Action.RECHARGE),
        ),
        ("proto", b"ERROR 400 unknown_command", Refusal(Reason.MALFORMED)),
        (
            "token",
            b"TLM ts=1696320000;dir=B;temp=31;battery=98;speed=50;",
            Telemetry(50, 98, 31, 180, UNIX),
        ),
        ("token", b"TLM speed=1;battery=2;dir=L;extra=x", Telemetry(1, 2, None, 270)),
        ("token", b"OK Admin logged in (by token)", LoggedIn(Role.ADMIN, resumed=True)),
        (
            "subscribe",
            b"TELEMETRY v=2.50 battery=97 dir=E timestamp=2025-10-05T21:00:00Z",
            Telemetry(9.0, 97, None, 90, NINE_PM),
        ),
        (
            "subscribe",
            b"TELEMETRY v=0 battery=97 dir=N timestamp=2025-10-05T16:00:00-05:00",
            Telemetry(0, 97, None, 0, NINE_PM),
        ),
        (
            "subscribe",
            b"CMD-ERR action=SPEED_UP reason=not_authorized",
            Refusal(Reason.NOT_ADMIN, Action.SPEED_UP),
        ),
        ("subscribe", b"", None),
        ("colon", b"TELEMETRY:45.5,87,23.2,FORWARD", Telemetry(45.5, 87, 23.2, 0)),
        ("colon", b"CMD:OK:speed_increased", Accepted()),
        ("colon", b"ERROR:CONNECTION_LOST", Refusal(Reason.UNAVAILABLE)),
        ("colon", b"DISCONNECT:server_full", Goodbye(Reason.SERVER_FULL)),
    ],
)
def test_reading_what_servers_send(dialect, line, message):
    assert get_dialect(dialect).client_codec().decode(line) == message


def test_names_in_two_encodings_on_one_line():
    (users,), _ = decode("rfc", b"LIST|2:Jos\xe9-ADMIN-10.0.0.1:1:Jos\xc3\xa9-ADMIN-10.0.0.1:2")
    assert [user.name for user in users] == ["José", "José"]


def test_a_proto_list_with_neither_header_nor_end_is_flushed():
    ana, bo = User("ana m", "::1", 1, Role.ADMIN), User("bo", "10.0.0.1", 2, Role.OBSERVER)
    first = b"USER 0 ip=::1 port=1 role=ADMIN name=ana m"
    messages, codec = decode(
        "proto", first, b"USER 1 role=VIEWER name=bo port=2 ip=10.0.0.1", first
    )
    assert messages == [UserList((ana, bo))]
    assert [codec.flush(), codec.flush()] == [UserList((ana,)), None]


def test_a_list_that_is_cut_short_is_not_flushed_and_can_go_on():
    telemetry = b"TELEMETRY v=0 battery=1 dir=N"
    messages, codec = decode("subscribe", b"USERS 2", b"10.0.0.1:1:AUTH:ADMIN", telemetry)
    assert messages == [Telemetry(0, 1, None, 0)]
    with pytest.raises(ProtocolError, match="after 1 of 2 users"):
        codec.flush()
    assert [user.authenticated for user in codec.decode(b"[::1]:2:NOAUTH:OBSERVER")] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("dialect", "line", "complaint"),
    [
        ("rfc", b"TELEM|nan:78:32.4:EAST", "bad speed: expected a number"),
        ("rfc", b"TELEM|1:78:inf:EAST", "bad temperature"),
        ("rfc", b"TELEM|1e999:78:1:EAST", "bad speed"),
        ("rfc", b"TELEM|1:" + b"9" * 5000 + b":1:EAST", "bad battery"),
        ("rfc", b"TELEM|1:101:1:EAST", "from 0 to 100"),
        ("rfc", "TELEM|١:1:1:EAST".encode(), "bad speed"),  # noqa: RUF001
        ("rfc", b"TELEM|1:1:1:UP", "expected one of NORTH"),
        ("rfc", b"TELEM|1:1", "at character 10 expected ':{temperature}' after {battery}"),
        ("rfc", b"RESP|OK:\xff", "not valid UTF-8"),
        ("rfc", b"LIST|1:ana", "entry 1 is not like"),
        ("proto", b"DATA speed=1 battery=1 heading=0 ts=99999999999999999999", "bad timestamp"),
        ("proto", b"DATA speed=1 heading=0", "battery= is missing"),
        ("proto", b"USER 0 name=a ip=b port=70000 role=ADMIN", "bad port"),
        ("proto", b"USER 0 name=a ip=b port=1.5 role=ADMIN", "bad port"),
        ("proto", b"USER 0 name=a ip=b port=1 role=KING", "bad role"),
        ("subscribe", b"TELEMETRY v=1 battery=1 dir=N timestamp=2025-02-30T00:00:00Z", "time"),
        (
            "subscribe",
            b"TELEMETRY v=1 battery=1 dir=N timestamp=0001-01-01T00:00:00+05:00",
            "bad timestamp",
        ),
        ("colon", b"TELEMETRY:1,1,1,FORWARD,5", "character 24 expected the end of the line"),
        ("colon", b"what", "unknown type of message"),
    ],
)
def test_a_bad_line_is_named(dialect, line, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        get_dialect(dialect).client_codec().decode(line)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_complaint_about_a_request_does_not_quote_it(dialect):
    with pytest.raises(ProtocolError) as error:
        get_dialect(dialect).server_codec().decode(b"hunter2 hunter2")
    assert "hunter2" not in str(error.value).lower()


@pytest.mark.parametrize(
    ("heading", "name"),
    [(44, "NORTH"), (45, "EAST"), (175, "SOUTH"), (300, "WEST"), (359, "NORTH")],
)
def test_a_heading_goes_to_the_nearest_quarter(heading, name):
    written = get_dialect("rfc").server_codec().encode(Telemetry(0, 98.6, -0.04, heading))
    assert written == f"TELEM|0.0:99:0.0:{name}\n".encode()


def test_what_a_reading_lacks_is_left_out_where_there_are_keys():
    assert [
        get_dialect(d).server_codec().encode(Telemetry(36, 5, None, 359.7)) for d in DIALECTS
    ] == [
        b"TELEM|36.0:5:0.0:NORTH\n",
        b"DATA speed=36.0 battery=5 heading=0\n",
        b"TLM speed=36;battery=5;dir=FORWARD\n",
        b"TELEMETRY v=10.0 battery=5 dir=N\n",
        b"TELEMETRY:36.0,5,0.0,FORWARD\n",
    ]


@pytest.mark.parametrize(
    ("dialect", "message"),
    [
        ("rfc", Login("a:b", "c", Role.ADMIN)),
        ("rfc", Login("a", "c\nCMD|SPEED UP", Role.ADMIN)),
        ("proto", Login("a b", "c")),
        ("proto", Login("a", "c ")),
        ("proto", Login("a", "")),
        ("proto", Hello("a\rBYE")),
        ("proto", Hello("a\u2028b")),
        ("proto", Hello("\ud800")),
        ("proto", Hello("x" * 2048)),
        ("token", TokenLogin("a b")),
        ("colon", Login(None, 1234)),
    ],
)
def test_an_unsafe_request_is_not_written(dialect, message):
    with pytest.raises(ProtocolError, match=r"cannot write|over 2048"):
        get_dialect(dialect).client_codec().encode(message)


@pytest.mark.parametrize(
    "message",
    [
        Greeted("a\nOK auth"),
        Telemetry(float("nan"), 1, 1, 0),
        Telemetry(1, 1, float("inf"), 0),
        Telemetry(1, 1, 1, float("nan")),
        Telemetry(10**400, 1, 1, 0),
        Telemetry(1, 1, 1, 0, NINE_PM.replace(tzinfo=None)),
        UserList((User("a", "1.2.3.4 role=ADMIN", 1, Role.OBSERVER),)),
    ],
)
def test_an_unsafe_reply_is_not_written(message):
    with pytest.raises(ProtocolError, match="cannot write"):
        get_dialect("proto").server_codec().encode(message)


def test_what_a_dialect_lacks_is_unsupported():
    with pytest.raises(Unsupported):
        get_dialect("token").client_codec().encode(ListUsers())
    with pytest.raises(Unsupported):
        get_dialect("token").server_codec().encode(Command(Action.SPEED_UP))


def test_secrets_are_not_in_a_messages_repr():
    assert "hunter2" not in repr(
        [Login("a", "hunter2"), TokenLogin("hunter2"), LoggedIn(token="hunter2")]
    )
