"""`vatp serve` is `twist vatp`."""

import re
import signal

import pytest

from helpers.processes import ROOT, Process, posix, run, vatp

TABLE = f"--load={ROOT / 'examples' / 'bare_ok.py'}"


@pytest.mark.parametrize("words", [["serve", TABLE], [TABLE, "serve"]])
def test_it_serves_a_table_and_logs_plain_text(words, tmp_path):
    with Process(["vatp", *words, "--speed-step=7", "0"], tmp_path) as server:
        server.wait_for(r"\[twisted_vatp#info\] Ready")
        (port,) = re.findall(r"Serving bare-ok on \S+:(\d+)", server.output)
        assert vatp(TABLE, "send", f"bare-ok://admin:1234@127.0.0.1:{port}", "speed-up").err == ""
    assert "#warn" not in server.output


@pytest.mark.parametrize("option", ["--help", "-h", "--interval=soon", "--log-format=json"])
def test_it_has_the_options_of_the_plugin_and_no_other(option):
    ours, twists = (run(*words, option) for words in (["vatp", "serve"], ["twist", "vatp"]))
    assert (ours.returncode, ours.err) == (twists.returncode, twists.err)
    assert ours.out.partition("\n")[2] == twists.out.partition("\n")[2]
    assert ours.returncode == (0 if "--recharge" in ours.out else 1)


@posix
def test_a_signal_ends_it_politely(tmp_path):
    with Process(["vatp", "serve", "--battery=0", "--interval=0.01", "0"], tmp_path) as server:
        server.wait_for("too low to drive")
        server.stop(signal.SIGINT)
    assert ("Main loop terminated" in server.output, "Traceback" in server.output) == (True, False)
