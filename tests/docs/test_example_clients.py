"""The example clients, against a real server that cuts and joins its packets."""

import signal

import pytest

from helpers.processes import DIALECTS, ROOT, Process, posix, run

EXAMPLES = ROOT / "examples"
OTHERS = {"blocks-and-length": "blocks_and_length.py", "no-terminator": "no_terminator.py"}


@pytest.mark.parametrize("script", ["receiver.py", "blocking.py", "with_asyncio.py"])
@pytest.mark.parametrize("rough", [True, False])
def test_a_script_drives_and_watches(script, rough, serve):
    """Nobody can read a dialect with no terminator if its packets are cut."""
    files = [] if rough else [*OTHERS.values()]
    loads = [f"--load={EXAMPLES / file}" for file in files]
    server = serve(*loads, "--dialect=all", "--port=0", *["--rough"] * rough)
    start = "; ".join(
        [
            "import runpy, sys, twisted_vatp",
            *(f"twisted_vatp.load_dialect({str(EXAMPLES / file)!r})" for file in files),
            f"runpy.run_path({str(EXAMPLES / script)!r}, run_name='__main__')",
        ]
    )
    for dialect in DIALECTS if rough else OTHERS:
        arguments = dialect, "127.0.0.1", server.ports[dialect], "admin1", "adminpass"
        done = run("python", "-c", start, *arguments)
        assert (done.returncode, done.err) == (0, "")
        assert done.out.splitlines()[-1].startswith("Telemetry(")


@posix
def test_the_tac_watches_every_dialect_through_a_restart(serve, tmp_path):
    server = serve("--rough")
    env = {"VEHICLES": " ".join(map(server.url, DIALECTS))}
    with Process(["twistd", "-ny", EXAMPLES / "fleet.tac"], tmp_path, env) as fleet:
        for number in range(1, 6):
            fleet.wait_for(rf"vehicle {number}: Telemetry\(speed=0")
        server.kill()
        fleet.wait_for("vehicle 1#.*The connection to rfc")
        serve(f"--port={server.ports['rfc']}", "--dialect=rfc", "--battery=77")
        fleet.wait_for("vehicle 1: .*battery=77")
        fleet.stop(signal.SIGTERM)
    assert ("Server Shut Down" in fleet.output, "Traceback" in fleet.output) == (True, False)
