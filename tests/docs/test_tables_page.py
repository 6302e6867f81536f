"""Each example of docs/tables.md is added to the page's first table, and its lines are tried."""

import re

import pytest

import twisted_vatp as vatp
from helpers.processes import ROOT
from helpers.world import World
from twisted_vatp import tables
from twisted_vatp._protocol.decoder import read_all
from twisted_vatp._protocol.masking import explain_line
from twisted_vatp._protocol.messages import Request

PAGE = (ROOT / "docs" / "tables.md").read_text("utf-8")
NAMES = {name: getattr(module, name) for module in (vatp, tables) for name in module.__all__}
EXAMPLES = [line for line in PAGE.splitlines() if re.match(r"\|.*`[<>] ", line)]
TOKEN = b"5f0c9a"


def first_table():
    source = re.search(r"(?s)dialect = Dialect(\(.*?\n\))", PAGE)[1]
    return eval("keywords" + source, NAMES | {"keywords": lambda name, **given: given})


def build(spans):
    rows = [eval(span, NAMES) for span in spans if re.match(r"(Row|Users|Seen|Bad)\(", span)]
    options = eval(
        f"dict({', '.join(span for span in spans if re.match('[a-z_]+=', span))})", NAMES
    )
    table = first_table()
    if "V1" in "".join(spans):  # Each row spells this header.
        table["replies"] = [
            tables.Row("V1 X {length}\n" + row.text, row.kind) for row in table["replies"]
        ]
    for row in reversed(rows):
        is_request = isinstance(row, tables.Bad) or issubclass(row.kind or object, Request)
        table["requests" if is_request else "replies"].insert(0, row)
    return vatp.tables.Dialect("car", **table, **options), rows, options


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda line: line.split("|")[1].strip()[:40])
def test_an_example(example):
    spans = re.findall(r"`([^`]+)`", example)
    dialect, rows, options = build(spans)
    ending = b"" if any("framing" in name for name in options) else b"\n"
    steps = [
        (span[0], span[2:].encode().decode("unicode_escape").encode() + ending)
        for span in spans
        if span[:2] in ("> ", "< ")
    ]
    if len(steps) > 1:
        converse(dialect, steps, logs_in="rules" not in options and "Login" not in example)
        return
    ((_, data),) = steps
    messages, kind = read_all(dialect, "server", data), rows[0].kind if rows else vatp.Done
    assert [type(message) for message in messages] == [kind] * bool(kind)
    if example.index("`< ") < example.index("(") and "Seen" not in example:
        assert dialect.server_codec().encode(messages[0]) == data


def converse(dialect, steps, logs_in):
    world = World()
    wire, heard, token = world.open(dialect), b"", TOKEN
    if logs_in:
        wire.say("LOGIN admin 1234")
    for direction, data in steps:
        if direction == ">":
            assert heard == b""
            heard = wire.swap(data.replace(TOKEN, token))
            continue
        if not heard:
            world.clock.pump([1, 9])
            heard = wire.taken()
        token = next(iter(re.findall(rb"[0-9a-f]{32}", heard)), token)
        assert heard.replace(token, TOKEN) == data
        heard = b""
    assert heard == b""


def test_every_kind_of_message_and_every_framing_has_an_example():
    kinds = [kind.__name__ for kind in vatp.Message.__args__ if kind is not vatp.WithToken]
    framings = ["Delimiter", "Blocks", "Length", "FixedSize", "NoTerminator"]
    text = " ".join(EXAMPLES)
    assert [name for name in kinds + framings if not re.search(rf"\b{name}\b", text)] == []


def test_the_explanation():
    with pytest.raises(vatp.ProtocolError) as error:
        build([])[0].client_codec().decode(b"DATA 12.5;80")
    assert explain_line(b"DATA 12.5;80", error.value) in PAGE
