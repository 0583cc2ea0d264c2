"""`trackwatch analyze`: the tones and the ALS code in a waveform file."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import JsonOption, number_option
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.describe import capture_json, capture_lines
from trackwatch.daemon.inputs.captures.reader import survey_file

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_SCALE_HELP = "What a WAV file's full scale stands for. It multiplies COMTRADE values."


def command(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="A WAV file, or a COMTRADE .cfg or .dat file.")
    ],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw spectra and envelopes: png, svg, pdf.")
    ] = None,
    as_json: JsonOption = False,
    scale: Annotated[float, number_option("--scale", Number(1e-9, 1e9), _SCALE_HELP)] = 1.0,
) -> None:
    """Find the tones and the ALS code in a waveform file."""
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"{plot}: a plot's name ends in one of {', '.join(_PICTURES)}")
    report = survey_file(capture, scale)
    if plot:
        from trackwatch.daemon.inputs.captures.plot import plot_capture

        plot_capture(report, plot)
    if as_json:
        print(json.dumps(capture_json(report), allow_nan=False))
    else:
        print("\n".join(capture_lines(report)))
    for warning in report.warnings:
        print(f"Warning: {capture}: {warning}", file=sys.stderr)
