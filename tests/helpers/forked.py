"""Running `vatp` or `twist` in a fork of a process that has imported them, for speed."""

import multiprocessing
import os
import runpy
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from signal import Signals
from subprocess import CompletedProcess, TimeoutExpired

NAMES = ("stdin", "stdout", "stderr")
IMPORTS = ["twisted_vatp._cli", "twisted_vatp._server.tap", "twisted_vatp._server.web"]
IMPORTS += ["twisted_vatp._server.mqtt.edge", "twisted.internet.ssl"]


def _start(target, *arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([*IMPORTS, __name__])
    child = context.Process(target=target, args=arguments)
    child.start()
    return child


def _become(argv, env, cwd):
    from twisted import plugins

    # The tests have an example's drop-in on their path, and a new process would not.
    plugins.__path__[:] = [each for each in plugins.__path__ if "examples" not in Path(each).parts]
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[:] = argv


def run_forked(argv, input, env, cwd, timeout):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in NAMES]
        paths[0].write_bytes(input)
        child = _start(_vatp, argv, env, cwd or os.getcwd(), paths)
        child.join(timeout)
        child.kill()
        child.join()
        return CompletedProcess(argv, child.exitcode, paths[1].read_bytes(), paths[2].read_bytes())


def _vatp(argv, env, cwd, paths):
    from twisted_vatp._cli import main

    _become(argv, env, cwd)
    with ExitStack() as stack:
        for name, path in zip(NAMES, paths, strict=True):
            setattr(sys, name, stack.enter_context(open(path, "r" if name == "stdin" else "w")))
        try:
            main()
        except Exception:
            sys.excepthook(*sys.exc_info())
            raise


class ForkedTwist:
    """As much of a Popen as the tests use. Its errors go to `stdout` too."""

    def __init__(self, argv, cwd, env):
        ours, theirs = multiprocessing.Pipe(duplex=False)
        with ours, theirs:
            self._child = _start(_twist, argv, env, cwd or os.getcwd(), theirs)
            self.stdout = open(os.dup(ours.fileno()), "rb")  # noqa: SIM115
        self.pid = self._child.pid

    def send_signal(self, signal):
        if self._child.exitcode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal)

    def kill(self):
        self.send_signal(Signals.SIGKILL)

    def wait(self, timeout=None):
        self._child.join(timeout)
        if self._child.exitcode is None:
            raise TimeoutExpired("twist", timeout)
        return self._child.exitcode


def _twist(argv, env, cwd, pipe):
    _become(argv, env, cwd)
    for descriptor in (1, 2):
        os.dup2(pipe.fileno(), descriptor)
    runpy.run_module("twisted", run_name="__main__")
