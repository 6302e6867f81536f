"""The cause of an unreadable line is a set of values."""

from __future__ import annotations

import pytest

from twisted_vatp import Done, Refusal, Telemetry
from twisted_vatp._protocol.errors import Unreadable
from twisted_vatp.tables import Dialect, Row

PLAIN = "T {speed} {battery}"
PAIRS = "T v={speed} b={battery}"
JSON = '{"v":{speed},"b":{battery}}'


@pytest.mark.parametrize(
    ("row", "line", "field", "out_of_range", "expected"),
    [
        (PLAIN, b"T -1 80", "speed", True, "a number from 0 to 90000"),
        (PLAIN, b"T 1 110", "battery", True, "a number from 0 to 100"),
        (PLAIN, b"T x 80", "speed", False, "a number"),
        (PLAIN, b"T 1", "battery", False, "' {battery}' after {speed}"),
        (PLAIN, b"T 1;80", None, False, "' {battery}' after {speed}"),
        (PAIRS, b"T v=1", "battery", False, "b="),
        (JSON, b'{"v":1}', "battery", False, 'the key "b"'),
        (JSON, b'{"b":1,"v":-2}', "speed", True, "a number from 0 to 90000"),
    ],
)
def test_the_cause(
    row: str, line: bytes, field: str | None, out_of_range: bool, expected: str
) -> None:
    replies = [Row(row, Telemetry), Row("OK", Done), Row("ERR {text}", Refusal)]
    with pytest.raises(Unreadable) as caught:
        Dialect("car", requests=[], replies=replies).client_codec().decode(line)
    error = caught.value
    assert (error.row, error.kind) == (row, Telemetry)
    assert (error.field, error.out_of_range, error.expected) == (field, out_of_range, expected)
