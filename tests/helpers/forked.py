"""Running `vatp` in a fork of a process that has imported it, which spares most of a second."""

import multiprocessing
import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from subprocess import CompletedProcess

NAMES = ("stdin", "stdout", "stderr")


def run_forked(argv, input, env, cwd, timeout):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["twisted_vatp._cli"])
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in NAMES]
        paths[0].write_bytes(input)
        child = context.Process(target=_main, args=(argv, env, cwd or os.getcwd(), paths))
        child.start()
        child.join(timeout)
        child.kill()
        child.join()
        return CompletedProcess(argv, child.exitcode, paths[1].read_bytes(), paths[2].read_bytes())


def _main(argv, env, cwd, paths):
    from twisted_vatp._cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = argv
    with ExitStack() as stack:
        for name, path in zip(NAMES, paths, strict=True):
            setattr(sys, name, stack.enter_context(open(path, "r" if name == "stdin" else "w")))
        try:
            main()
        except Exception:
            sys.excepthook(*sys.exc_info())
            raise
