"""``vatp serve``, for installers that put only our own command on the path."""

from __future__ import annotations

import runpy
import sys

import click

from .._protocol.registry import loaded_from
from .common import loaded_dialects


@click.command(
    add_help_option=False,
    context_settings={"ignore_unknown_options": True, "allow_interspersed_args": False},
)
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
def serve(options: tuple[str, ...]) -> None:
    """Run the server, as `twist vatp` does."""
    loads = [f"--load={loaded_from(each)}" for each in loaded_dialects()]
    sys.argv[:] = ["twist", "--log-format=text", "vatp", *loads, *options]
    runpy.run_module("twisted", run_name="__main__")
