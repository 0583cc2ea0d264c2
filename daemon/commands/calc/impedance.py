"""`trackwatch calc impedance`."""

from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Annotated

import numpy as np

from trackwatch.daemon.commands.calc import arguments as given
from trackwatch.daemon.commands.calc.arguments import BALLAST, CARRIER
from trackwatch.daemon.commands.calc.plotting import label, panels
from trackwatch.daemon.commands.calc.printing import print_csv, print_json, title
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument, number_option
from trackwatch.models.arrays import Floats
from trackwatch.models.calc.impedance import (
    CARRIERS_HZ,
    StraightLine,
    impedance_by_carrier_ohm,
    straight_line,
)
from trackwatch.models.setup import CircuitSetup

_DUNAEV_BALLASTS_OHM_KM = (0.25, 0.5, 0.75, 1.0)
_PLACES = 21
_MIDDLE = _PLACES // 2


@dataclass(frozen=True)
class _Grid:
    """`ohm` is [carrier, ballast, place], and `lines` has the mid-circuit fit for each ballast."""

    carriers_hz: list[float]
    ballasts_ohm_km: list[float]
    at_m: Floats
    ohm: Floats
    lines: list[StraightLine | None]


def command(
    site_file: SiteArgument,
    name: given.CircuitArgument,
    ballast: Annotated[
        list[float] | None, number_option("--ballast", BALLAST, "May be repeated.")
    ] = None,
    carrier: Annotated[
        list[float] | None,
        number_option("--carrier-hz", CARRIER, "Beside the circuit's own. May be repeated."),
    ] = None,
    plot: given.PlotOption = None,
    as_csv: given.CsvOption = False,
    as_json: JsonOption = False,
    as_built: given.AsBuiltOption = False,
) -> None:
    """The line's impedance along the circuit, by carrier and ballast."""
    given.require_one_format(as_json, as_csv)
    with given.chosen_circuit(site_file, name, as_built) as setup:
        design = (setup.limits.ballast_min_ohm_km, setup.limits.ballast_max_ohm_km)
        ballasts = sorted(set(ballast or (*_DUNAEV_BALLASTS_OHM_KM, *design)))
        carriers = sorted({*(carrier or CARRIERS_HZ), setup.circuit.carrier_hz})
        at_m = np.linspace(0, setup.circuit.length_m, _PLACES)
        ohm = impedance_by_carrier_ohm(setup.circuit, carriers, ballasts, at_m)
    lines = [straight_line(carriers, column) for column in ohm[..., _MIDDLE].T]
    grid = _Grid(carriers, ballasts, at_m, ohm, lines)
    if plot:
        _draw(plot, setup, grid)
    if as_json:
        print_json({"circuit": setup.name} | _as_json(grid))
    elif as_csv:
        cases = zip(product(carriers, ballasts, at_m), ohm.flat, strict=True)
        headings = ("carrier_hz", "ballast_ohm_km", "at_m", "impedance_ohm")
        print_csv(headings, [(*case, value) for case, value in cases])
    else:
        _print_for_people(setup, grid)


def _as_json(grid: _Grid) -> dict[str, object]:
    return {
        "at_m": grid.at_m,
        "profiles": [
            {
                "carrier_hz": hz,
                "ballast_ohm_km": ballast,
                "middle_ohm": profile[_MIDDLE],
                "impedance_ohm": profile,
            }
            for hz, by_ballast in zip(grid.carriers_hz, grid.ohm, strict=True)
            for ballast, profile in zip(grid.ballasts_ohm_km, by_ballast, strict=True)
        ],
        "fits": [
            {"ballast_ohm_km": ballast} | asdict(line)
            for ballast, line in zip(grid.ballasts_ohm_km, grid.lines, strict=True)
            if line
        ],
    }


def _print_for_people(setup: CircuitSetup, grid: _Grid) -> None:
    def rows(names: list[str], ohms: Floats) -> list[tuple[str, ...]]:
        pairs = zip(names, ohms, strict=True)
        return [(name, *(f"{ohm:.3f}" for ohm in row)) for name, row in pairs]

    ballasts = [f"{ballast:g} Ω·km" for ballast in grid.ballasts_ohm_km]
    own = grid.ohm[grid.carriers_hz.index(setup.circuit.carrier_hz)]
    print(f"{title(setup)}\n\nLine impedance along the circuit, Ω")
    along = rows([f"{at_m:g} m" for at_m in grid.at_m[::2]], own.T[::2])
    print_columns([("At", *ballasts), *along])

    print("Line impedance in mid-circuit, Ω, and its straight line over frequency")
    by_carrier = rows([f"{hz:g} Hz" for hz in grid.carriers_hz], grid.ohm[..., _MIDDLE])
    if lines := [line for line in grid.lines if line]:
        by_carrier += [
            ("Intercept, Ω", *(f"{line.intercept_ohm:.3f}" for line in lines)),
            ("Slope, Ω/kHz", *(f"{line.slope_ohm_per_hz * 1000:.3f}" for line in lines)),
            ("Greatest miss", *(f"{line.deviation:.1%}" for line in lines)),
        ]
    print_columns([("Carrier", *ballasts), *by_carrier])


def _draw(path: Path, setup: CircuitSetup, grid: _Grid) -> None:
    carrier_hz = setup.circuit.carrier_hz
    own = grid.ohm[grid.carriers_hz.index(carrier_hz)]
    with panels(path, title(setup), 1, 2) as (along, across):
        for index, line in enumerate(grid.lines):
            color, words = f"C{index}", f"{grid.ballasts_ohm_km[index]:g} Ω·km"
            along.plot(grid.at_m, own[index], color=color)
            middle_ohm = grid.ohm[:, index, _MIDDLE]
            across.plot(grid.carriers_hz, middle_ohm, "o", color=color, markersize=4, label=words)
            if line:
                across.plot(grid.carriers_hz, line.ohm(grid.carriers_hz), color=color, linewidth=1)
        label(along, "From the feed connection, m", "Line impedance, Ω", f"At {carrier_hz:g} Hz")
        label(across, "Carrier, Hz", "Line impedance, Ω", "In mid-circuit, with straight lines")
