"""The examples in the README and docs/ run, and the references are whole."""

import doctest
import re
import shlex
import shutil
import signal
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from urllib.request import urlopen

import psutil
import pytest

import twisted_vatp
import twisted_vatp.tables
import twisted_vatp.testing
from helpers.processes import (
    DIALECTS,
    ROOT,
    TOY,
    Client,
    Process,
    environment,
    free_ports,
    posix,
    run,
)
from helpers.world import World
from twisted_vatp._server.tap import Options

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LOOSE = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
EXAMPLE_TOKEN = "0123456789abcdef" * 2

RELEASED = """
    Accepted Action Client Command Disconnected Goodbye Greeted Hello ICodec IDialect IVehicle
    ListUsers LoggedIn Login LoginFailed Message Observe Ping Pong ProtocolError Quit Reason Refusal
    Refused Role Rules SimulatedVehicle Subscribe Telemetry TelemetryStream TimedOut TokenLogin
    UnknownDialect Unsupported User UserList VATPError VehicleService Watching Welcome connect
    dialect_names get_dialect
    Pair check_dialect conversations messages nearly_valid_lines packets valid_lines
"""


ADDED = """
    AskRole Done HasRole LoggedOut Logout Poll Ready Step Unsubscribe Unsubscribed WithToken
    load_dialect
    Bad Blocks Delimiter Dialect Field FixedSize Length NoTerminator Row Seen Users actions compass
    iso_time label number text time_format unix_time words
    ClientConnection Decoder MessageReceiver PendingRequest VehicleClientService
    Alert AlertStream checksum check_protocol invalid_lines samples sessions
"""


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(language):
    found = [
        pytest.param(path.stem, text, id=f"{path.stem}-{number}")
        for path in PAGES
        for number, text in enumerate(
            re.findall(rf"(?ms)^```{language}\n(.*?)^```", path.read_text(encoding="utf-8"))
        )
    ]
    return pytest.mark.parametrize(("name", "text"), found)


@pytest.fixture
def stage(tmp_path, serve):
    """Give an example free ports, and the server of `make run` unless it starts its own."""
    ignore = shutil.ignore_patterns("dropin.cache")
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=ignore, copy_function=shutil.copyfile
    )
    ports = dict(zip([*range(8080, 8085), 8000, 9000, 1883], free_ports(8), strict=True))

    def prepare(text):
        if re.search(r"808\d", text) and not re.search(r"\$ (twist|vatp serve) (?!.*9000)", text):
            serve("--dialect=all", f"--port={ports[8080]}", "--interval=0.2")
        text = re.sub(
            r"(\$ twist vatp|\$ vatp serve)(?!.*(--port|--listen))", r"\1 --port=8080", text
        )
        return re.sub(r"\b(808[0-4]|8000|9000|1883)\b", lambda port: str(ports[int(port[0])]), text)

    return prepare


@posix
@blocks("console")
def test_console(name, text, stage, tmp_path):
    for tool in ("curl", "openssl", "mosquitto"):
        if f"$ {tool}" in text and not shutil.which(tool, path=environment()["PATH"]):
            pytest.skip(f"{tool} is not on PATH")
    (source,) = (path for path in PAGES if text in path.read_text("utf-8"))
    for code, file in re.findall(
        r"(?ms)^```python\n(# (\w+\.py)\n.*?)^```", source.read_text("utf-8")
    ):
        (tmp_path / file).write_text(code)
    env = {}
    with ExitStack() as background:
        for step in re.split(r"(?m)^\$ ", stage(text))[1:]:
            command, _, expected = step.partition("\n")
            if command.startswith("export "):
                env.update([command.removeprefix("export ").split("=")])
            elif command.endswith("&"):
                process = Process(shlex.split(command[:-1]), tmp_path, env)
                background.enter_context(process).wait_for("Ready|^Serving|mosquitto .* running")
            else:
                done = run("bash", "-c", command, cwd=tmp_path, env=env)
                assert done.returncode == ("refused" in expected), done.err
                assert doctest.OutputChecker().check_output(expected, done.out, LOOSE), done.out


@posix
def test_from_a_recording_to_a_report(tmp_path):
    """The user's own server is the toy, with one bug, and their client is a plain socket."""
    server, proxy = free_ports(2)
    text = page("new-dialect.md").replace("8080", str(server)).replace("9000", str(proxy))
    text = text.replace("admin:1234", "admin1:adminpass").replace("--interval=10", "")
    record, draft, check = re.findall(r"(?m)^vatp (?:record|dialects|--load=car.py check) .*", text)
    start = f"python {TOY} proto {server}"
    with Process(start.split()) as toy, Process(shlex.split(record), tmp_path) as recorder:
        toy.wait_for("Listening")
        recorder.wait_for("Ctrl-C")
        with closing(Client(("127.0.0.1", proxy))) as client:
            assert [client.reply()[:4] for _ in range(2)] == ["WELC", "ROLE"]
            assert client.ask("AUTH admin1 oops").startswith("ERROR")
            assert (client.ask("AUTH admin1 adminpass"), client.reply()[:2]) == ("ROLE ADMIN", "OK")
            for action in ("SPEED_UP", "SLOW_DOWN", "TURN_LEFT", "TURN_RIGHT"):
                assert client.ask(f"CMD {action}").startswith("ACK")
            assert [client.line()[:4] for _ in range(2)] == ["DATA", "DATA"]
        assert recorder.stop(signal.SIGINT) == 0
    assert run("bash", "-c", draft, cwd=tmp_path).returncode == 0
    options = ["--interval=0.25", f"--run={start} no-left", "--only=turn-left", "--only=speed-up"]
    done = run(*shlex.split(check.partition(" --run")[0]), *options, cwd=tmp_path)
    assert re.findall(r"(?m)^(pass|fail) +([\w-]+)", done.out) == [
        ("pass", "speed-up"),
        ("fail", "turn-left"),
    ]


@blocks("python")
def test_python(name, text, stage, tmp_path):
    heading, _, code = text.partition("\n")
    if heading.startswith("# ") and (copied := ROOT / "examples" / heading[2:]).exists():
        assert code == copied.read_text("utf-8")  # The examples have tests of their own.
        return
    (tmp_path / "example.py").write_text(stage(text))
    runner = ["pytest", "-q", "--hypothesis-seed=0"] if "def test_" in text else ["python"]
    done = run(*runner, "example.py", cwd=tmp_path, env={"PYTHONPATH": "examples/header"})
    assert done.returncode == 0, done.out + done.err
    assert "Telemetry(" in done.out or "print" not in text


@blocks("toml")
def test_toml(name, text):
    heading, _, code = text.partition("\n")
    assert code == (ROOT / "examples" / heading[2:]).read_text("utf-8")


@blocks("pycon")
def test_pycon(name, text):
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0


@blocks("wire")
def test_wire(name, text):
    world = World()
    wire = world.open(name)
    heard, token = wire.greeting, EXAMPLE_TOKEN
    for line in (each.rstrip(" †") for each in text.splitlines()):
        if line.startswith("< "):
            token = next(iter(re.findall("[0-9a-f]{32}", heard[0])), token)
            assert heard.pop(0) == line[2:].replace(EXAMPLE_TOKEN, token)
            continue
        assert heard == []
        if line.startswith("> "):
            heard = wire.say(line[2:].replace(EXAMPLE_TOKEN, token))
        elif line.startswith("(10 s later"):
            world.tick()
            heard = wire.heard()
        elif line.startswith("(a new connection"):
            wire = world.open(name)
        elif line == "(the server closes)":
            assert wire.closed


@blocks("ini")
def test_the_systemd_units_options(name, text):
    command = re.search(r"ExecStart=.*? vatp (.*)", text.replace("\\\n", ""))[1]
    (options := Options()).parseOptions(command.split())
    assert [dialect.name for dialect, _ in options["listen"]] == DIALECTS


@pytest.mark.skipif(Path(sys.prefix) != ROOT / ".venv", reason="make would set up a .venv")
def test_make_run():
    *ports, web = free_ports(6)
    argv = ["make", "--old-file=pyproject.toml", "run", f"ARGS=--port={ports[0]} --web={web}"]
    with Process(argv, ROOT) as make:
        try:
            make.wait_for(f"(?s)colon on 127.0.0.1:{ports[4]}.*Dashboard at.*Ready")
            with urlopen(f"http://127.0.0.1:{web}/") as response:
                assert b"<title>" in response.read()
        finally:
            for child in psutil.Process(make.popen.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.send_signal(signal.SIGKILL)


def test_the_public_names_are_those_released_and_all_are_in_the_reference():
    modules = (twisted_vatp, twisted_vatp.tables, twisted_vatp.testing)
    public = [name for module in modules for name in module.__all__ if hasattr(module, name)]
    assert sorted(public) == sorted((RELEASED + ADDED).split())
    reference = page("api.md") + page("tables.md")
    assert [name for name in public if not re.search(rf"`{name}\b", reference)] == []


def test_every_option_is_documented():
    options = [option[0] for option in Options.optFlags + Options.optParameters]
    assert [name for name in options if f"`--{name}" not in page("server.md")] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links(path):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
