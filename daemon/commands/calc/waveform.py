"""`trackwatch calc waveform`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from trackwatch.daemon.commands.calc import arguments as given
from trackwatch.daemon.commands.calc.plotting import label, panels
from trackwatch.daemon.commands.calc.printing import (
    cell,
    print_csv,
    print_json,
    title,
    track_in_words,
)
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument, number_option
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.models.calc.transient import Trace, Waveforms, keyed_waveforms
from trackwatch.models.circuit import Track


def command(
    site_file: SiteArgument,
    name: given.CircuitArgument,
    ballast: given.DryBallastOption = None,
    shunt_at: given.ShuntAtOption = None,
    shunt_ohm: given.ShuntOhmOption = None,
    break_at: given.BreakOption = None,
    keying_hz: Annotated[
        float | None, number_option("--keying-hz", Number(1, 100, "Hz"), "Else the circuit's.")
    ] = None,
    plot: given.PlotOption = None,
    as_csv: given.CsvOption = False,
    as_json: JsonOption = False,
    as_built: given.AsBuiltOption = False,
) -> None:
    """The keyed tone at the generator, the filter and the receiver."""
    given.require_one_format(as_json, as_csv)
    with given.chosen_circuit(site_file, name, as_built) as setup:
        circuit = replace(setup.circuit, keying_hz=keying_hz or setup.circuit.keying_hz)
        shunts = given.lumps("shunt", shunt_at, shunt_ohm, setup.limits.normative_shunt_ohm)
        track = Track(ballast or setup.limits.ballast_max_ohm_km, shunts, break_at_m=break_at)
        found = keyed_waveforms(circuit, track)
    heading = f"{title(setup)}, keyed at {circuit.keying_hz:g} Hz; {track_in_words(track)}"
    if plot:
        _draw(plot, heading, found)
    if as_json:
        print_json(
            {
                "circuit": setup.name,
                "keying_hz": circuit.keying_hz,
                "ballast_ohm_km": track.ballast_ohm_km,
                "time_s": found.time_s,
                "traces": {place: vars(trace) for place, trace in found.traces.items()},
            }
        )
    elif as_csv:
        samples = np.column_stack([found.time_s, *(t.volts for t in found.traces.values())])
        print_csv(["time_s", *(f"{place}_v" for place in found.traces)], samples)
    else:
        print(heading, end="\n\n")
        headings = ("At the", "Steady V", "Peak V", "Rise ms", "Fall ms", "Extra pulse")
        print_columns([headings, *(_row(*item) for item in found.traces.items())])
        print("Volts are RMS. Edges are from 10 to 90 %; the extra pulse is a share of the peak.")


def _row(place: str, trace: Trace) -> tuple[str, ...]:
    edges = (cell(edge_s and edge_s * 1000, ".1f") for edge_s in (trace.rise_s, trace.fall_s))
    levels = cell(trace.steady_v), cell(trace.peak_v)
    return _in_words(place), *levels, *edges, cell(trace.extra_pulse, ".0%")


def _in_words(place: str) -> str:
    return place.replace("_", " ").capitalize()


def _draw(path: Path, heading: str, found: Waveforms) -> None:
    time_ms = 1000 * found.time_s
    with panels(path, heading, len(found.traces), row_inches=1.6) as drawn:
        for axes, (place, trace) in zip(drawn, found.traces.items(), strict=True):
            axes.plot(time_ms, trace.volts, linewidth=0.6)
            axes.plot(time_ms, np.sqrt(2) * trace.envelope_v, color="tab:orange", linewidth=1)
            label(axes, "Time, ms" if axes is drawn[-1] else "", "V", _in_words(place))
