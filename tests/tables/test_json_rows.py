"""Rows that are JSON."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import twisted_vatp as vatp
from helpers.tabled import small
from json_metro import dialect as metro
from twisted_vatp import Reason, Refusal, Telemetry, User, UserList
from twisted_vatp._protocol.decoder import read_all
from twisted_vatp.tables import NoTerminator, Row, text
from twisted_vatp.testing import check_dialect

READING = Row('{"v":{speed},"b":{battery}}', Telemetry)


def test_the_example_keeps_the_laws():
    assert check_dialect(metro, examples=20) is None


@pytest.mark.parametrize(
    "line",
    [
        b'{"v":12.5,"b":80}',
        b' { "b" : 80 ,\t"v" : 1.25e1 } ',
        b'{"id":{"v":1,"b":[2,"}"]},"v":12.5,"note":"\\"b\\":3","b":80}',
        b'{"v":"12.5","b":"80"}',
    ],
)
def test_keys_come_in_any_order_and_spacing_among_unknown_ones(line):
    assert small(reading=READING).client_codec().decode(line) == Telemetry(12.5, 80, None, None)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (b'{"v":12.5}', 'expected the key "b"'),
        (b'{"v":"fast","b":80}', "bad speed: expected a number"),
        (b'{"v":NaN,"b":80}', "bad speed"),
        (b'{"v":1,"b":80} x', "nothing after the JSON"),
        (b'{"v":' + b"[" * 5000, "expected"),
    ],
)
def test_a_bad_line_is_explained(line, complaint):
    with pytest.raises(vatp.ProtocolError, match=complaint):
        small(reading=READING).client_codec().decode(line)


def test_json_may_follow_a_word_and_be_nested():
    row = Row('STATE {"car":{"v":{speed},"b":{battery}},"note":"{note}"}', Telemetry)
    dialect = small(reading=row, fields={"note": text()})
    line = b'STATE {"note": "a\\u00f1o", "car": {"b": 2, "v": 1}}\n'
    assert read_all(dialect, "server", line) == [Telemetry(1, 2, None, None, None, {"note": "año"})]


@given(st.text(min_size=1))
def test_what_is_written_is_valid_whatever_the_text(words):
    codec = metro.server_codec()
    refusal = json.loads(codec.encode(Refusal(Reason.OTHER, text=words)))
    listed = json.loads(codec.encode(UserList((User(words, "::1", 1, None),) * 2)))
    assert (refusal.keys(), len(listed["users"])) == ({"ok", "error"}, 2)


def test_quotes_and_backslashes_arrive_as_they_are():
    login = vatp.Login('a"b', '\\","login":"c')
    assert read_all(metro, "client", metro.client_codec().encode(login)) == [login]


def test_a_list_is_an_array():
    line = b'{"users": [{"ip": "::1", "name": "a,b"}, {"name": "c", "ip": "10.0.0.1", "n": 1}]}\n'
    (listed,) = read_all(metro, "server", line)
    assert [(user.name, user.host) for user in listed] == [("a,b", "::1"), ("c", "10.0.0.1")]


def test_the_row_that_knows_most_keys_reads_a_line():
    rows = [Row('{"ok":true}', vatp.Accepted), Row('{"ok":true,"key":"{token}"}', vatp.LoggedIn)]
    data = b'{"key":"abcd","ok":true}\n{"ok":true,"ms":3}\n'
    assert read_all(small(replies=rows), "server", data) == [
        vatp.LoggedIn(token="abcd"),
        vatp.Accepted(),
    ]


def test_objects_need_no_terminator():
    dialect = small(reading=READING, reply_framing=NoTerminator())
    readings = read_all(dialect, "server", b'{"v":1,"b":2}{"b":4,"v":3}')
    assert [(each.speed, each.battery) for each in readings] == [(1, 2), (3, 4)]


def test_a_list_that_is_not_quite_json_costs_one_error_and_not_one_for_each_entry(monkeypatch):
    errors, make = [], json.JSONDecodeError.__init__
    monkeypatch.setattr(json.JSONDecodeError, "__init__", lambda *a: errors.append(make(*a)))

    def errors_for(size):
        errors.clear()
        line = b'{"users":[%s]}' % b",".join([b'{"name":"a\tb","ip":"::1"}'] * size)
        assert [user.name for user in metro.client_codec().decode(line)] == ["a\tb"] * size
        return len(errors)

    assert errors_for(50) == errors_for(2) > 0


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('{"v":{speed:05.1f},"b":{battery}}', "{speed} stands outside quotes, but may be written"),
        ('{"v":{speed},"b":{battery},"h":{heading}}', "may be written 'NORTH'"),
        ('{{"v":{speed},"b":{battery}}}', "a row does not double it"),
        ('{"v":{speed},"b":{battery}', "a closing brace or bracket is missing"),
        ('{"v":{speed};"b":{battery}}', "it is not valid JSON"),
        ('{"v":{speed}}{battery}', "after the JSON"),
    ],
)
def test_a_row_that_only_looks_like_json_is_warned_of(row, cause, logged):
    small(reading=Row(row, Telemetry))
    (warning,) = logged
    assert cause in warning


@pytest.mark.parametrize(("moving", "word"), [(True, b"true"), (False, b"false")])
def test_a_truth_outside_quotes_is_a_constant(moving, word):
    dialect = small(reading=Row('{"v":{speed},"b":{battery},"m":{moving}}', Telemetry))
    reading = Telemetry(1, 2, None, None, None, {"moving": moving})
    data = b'{"v":1.0,"b":2,"m":%s}\n' % word
    assert dialect.server_codec().encode(reading) == data
    assert read_all(dialect, "server", data) == [reading]


@pytest.mark.parametrize(("value", "word"), [('1,"v":99', b"null"), ("NaN", b"null"), ("7", b"7")])
def test_text_outside_quotes_is_written_only_if_it_is_one_value(value, word):
    row = Row('{"v":{speed},"b":{battery},"n":{n}}', Telemetry)
    codec = small(reading=row, fields={"n": text().or_else("null")}).server_codec()
    data = codec.encode(Telemetry(1, 2, None, None, None, {"n": value}))
    assert data == b'{"v":1.0,"b":2,"n":%s}\n' % word


def test_a_newline_in_a_string_is_read_as_it_is():
    assert metro.server_codec().decode(rb'{"login":"a","password":"x\ny"}').password == "x\ny"


DETAILS = [
    Row('{"ok":true,"v":{speed},"id":"{...}"}', vatp.Accepted),
    Row('{"ok":false,"error":"{text}"}', Refusal),
    Row('{"id":1,"now":{speed}}', vatp.Accepted),
    Row('{"id":1,"why":"{text}"}', Refusal),
    Row('{"s":{speed},"h":"{heading}"}', vatp.Accepted),
]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b'{"ok":true}', vatp.Accepted()),
        (b'{"v":3,"ok":true}', vatp.Accepted(speed=3)),
        (b'{"ok":false}', Refusal(Reason.OTHER)),
    ],
)
def test_the_key_of_a_detail_may_be_missing(line, message):
    assert small(replies=DETAILS).client_codec().decode(line) == message


@pytest.mark.parametrize("line", [b'{"id":1}', b'{"s":1}', b'{"ok":true,"failed":"yes"}'])
def test_no_key_may_be_missing_where_the_line_could_mean_something_else(line):
    with pytest.raises(vatp.ProtocolError):
        small(replies=DETAILS).client_codec().decode(line)
