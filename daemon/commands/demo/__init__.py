"""`trackwatch demo`."""

import logging
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import JsonOption, SecondsOption
from trackwatch.daemon.service.process import start_logging, stop_on_signals
from trackwatch.daemon.simulator.demo import served_demo


def command(
    seconds: SecondsOption = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where on this computer to serve the page. Default: port 8080, or any free one.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the real daemon against a simulated post, over real Modbus."""
    start_logging(logging.WARNING)
    stop = stop_on_signals()
    with (
        tempfile.TemporaryDirectory(prefix="trackwatch-demo-") as folder,
        served_demo(Path(folder), meanwhile=_load_daemon) as site_path,
    ):
        from trackwatch.daemon.commands.demo.daemon import run_demo

        run_demo(site_path, listen, seconds, stop, as_json=as_json)


def _load_daemon() -> None:
    """It takes as long as the simulator's start, and the first train waits for both."""
    import_module("trackwatch.daemon.commands.demo.daemon")
