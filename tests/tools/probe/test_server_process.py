"""The process of `--run`: what its sanitizers say, and that it ends with us."""

import signal
import subprocess

import psutil
import pytest

from helpers.processes import PATIENCE, TOY, Process, free_ports, needs, posix, vatp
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


@pytest.mark.parametrize(
    ("frame", "text"),
    [
        (
            "Car::name(std::string const&, int) const /my work/car.cpp:12",
            "Car::name() at car.cpp:12",
        ),
        (
            "void run<unsigned int>(unsigned int) src/car.cpp:12:7",
            "void run<unsigned int>() at car.cpp:12",
        ),
        (r"greet C:\my work\car.c:12", "greet() at car.c:12"),
    ],
)
def test_a_frame_may_have_spaces_in_it(frame, text):
    (report,) = reports_in(
        "==1==ERROR: AddressSanitizer: SEGV on unknown address\n"
        "    #0 0x1 in operator new(unsigned long) ../../src/libsanitizer/asan/asan_new.cpp:99\n"
        f"    #1 0x2 in {frame}\n    #2 0x3 in main /my work/main.cpp:40\n"
    )
    assert report.text == f"AddressSanitizer: SEGV in {text}"


@posix
@needs("cc")
def test_what_a_c_program_has_printed_is_kept_and_in_its_order(tmp_path):
    program = 'int main(void) { fputs("first\\n", stderr); printf("no room\\n"); _Exit(4); }'
    (tmp_path / "car.c").write_text(f"#include <stdio.h>\n#include <stdlib.h>\n{program}")
    subprocess.run(["cc", "-o", "car", "car.c"], cwd=tmp_path, check=True)
    done = vatp("check", f"rfc://127.0.0.1:{free_ports()[0]}", "--run=./car", cwd=tmp_path)
    assert done.err.strip().endswith("status 4; its last output: no room")


@posix
def test_a_server_that_never_waits_for_its_children_leaks():
    (port,) = free_ports()
    run = f"--run=python {TOY} rfc {port} zombies"
    done = vatp("check", f"rfc://admin1:adminpass@127.0.0.1:{port}", run, "--only=leaks")
    assert "leaks: the server keeps 1.0 processes for each client" in done.out


@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGQUIT", "SIGKILL"])
def test_no_server_outlives_us(name, tmp_path):
    """`timeout` moves its child to a process group of its own."""
    (port,) = free_ports()
    run = f"--run=timeout 60 python {TOY} rfc {port}"
    url = f"rfc://admin1:adminpass@127.0.0.1:{port}"
    with Process(["vatp", "check", url, run], cwd=tmp_path) as check:
        check.wait_for(r"\b2/\d+ ")
        started = psutil.Process(check.popen.pid).children(recursive=True)
        assert any(str(TOY) in each.cmdline() for each in started)
        check.stop(getattr(signal, name))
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
