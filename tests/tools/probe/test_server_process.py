"""The process of `--run`: what its sanitizers say, and that it ends with us."""

import signal
import subprocess

import psutil
import pytest

from helpers.processes import PATIENCE, TOY, Process, free_ports, needs, posix
from twisted_vatp._tools.probe.sanitizers import reports_in

OVERFLOW = """\
#include <limits.h>
#include <string.h>
static int greet(const char *name) {
    char copy[4];
    strcpy(copy, name);
    return copy[0];
}
int main(int count, char **words) {
    int sum = INT_MAX;
    sum += count;
    return greet(words[0]) + sum;
}
"""


@posix
@needs("cc")
def test_a_sanitizers_report_names_the_line_in_the_users_own_file(tmp_path):
    (tmp_path / "car.c").write_text(OVERFLOW)
    build = ["cc", "-g", "-fsanitize=address,undefined", "-o", "car", tmp_path / "car.c"]
    subprocess.run(build, cwd=tmp_path, check=True)
    output = subprocess.run(["./car"], cwd=tmp_path, capture_output=True, text=True).stderr
    undefined, overflow = reports_in(output)
    assert (undefined.place, undefined.is_fatal) == ("car.c:10", False)
    assert "signed integer overflow" in undefined.text
    assert overflow.text == "AddressSanitizer: stack-buffer-overflow in greet() at car.c:5"


@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGQUIT", "SIGKILL"])
def test_no_server_outlives_us(name, tmp_path):
    """`timeout` moves its child to a process group of its own."""
    (port,) = free_ports()
    run = f"--run=timeout 60 python {TOY} rfc {port}"
    url = f"rfc://admin1:adminpass@127.0.0.1:{port}"
    with Process(["vatp", "check", url, run], cwd=tmp_path) as vatp:
        vatp.wait_for(r"\b2/\d+ ")
        started = psutil.Process(vatp.popen.pid).children(recursive=True)
        assert any(str(TOY) in each.cmdline() for each in started)
        vatp.stop(getattr(signal, name))
    assert all(map(ends, started))


def ends(process):
    """In a container, nobody may reap an orphan."""
    for _ in range(PATIENCE * 10):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            process.wait(0.1)
        except psutil.NoSuchProcess:
            return True
        except psutil.TimeoutExpired:
            continue
    return False
