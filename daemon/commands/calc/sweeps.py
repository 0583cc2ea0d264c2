"""`trackwatch calc zones --sweep`: the departure zone over ranges of its conditions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trackwatch.daemon.commands.calc.arguments import BALLAST, CARRIER
from trackwatch.daemon.commands.calc.plotting import label, log_x, panels
from trackwatch.daemon.commands.calc.printing import cell, print_csv, print_json, title
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.common.values.kinds import Choice, Number
from trackwatch.daemon.errors import InputError
from trackwatch.models.calc.departure import DepartureCase, sweep_departure
from trackwatch.models.calc.impedance import CARRIERS_HZ
from trackwatch.models.setup import CircuitSetup


@dataclass(frozen=True)
class Sweep:
    """`field` is of `DepartureCase`; `usual` are the values taken if none are given."""

    field: str
    words: str
    kind: Number
    usual: tuple[float, ...]

    @property
    def heading(self) -> str:
        return f"{self.words}, {self.kind.unit}"


_BALLASTS = (0.25, 0.5, 1, 2, 5, 10, 50)
SWEEPS = {
    "frequency": Sweep("carrier_hz", "Carrier", CARRIER, CARRIERS_HZ),
    "length": Sweep("length_m", "Length", Number(5, 10_000, "m"), tuple(range(200, 2001, 200))),
    "ballast": Sweep("ballast_ohm_km", "Ballast", BALLAST, _BALLASTS),
    "neighbour-ballast": Sweep("neighbour_ballast_ohm_km", "Neighbours", BALLAST, _BALLASTS),
    "end-ohm": Sweep("end_ohm", "Ends", Number(0.001, 10_000, "Ω"), (0.1, 0.2, 0.4, 0.6, 1, 2)),
    "end-degrees": Sweep(
        "end_degrees", "Ends' angle", Number(-90, 90, "degrees"), (-60, -30, 0, 30, 60)
    ),
}

Swept = dict[Sweep, Sequence[float]]
# The swept values in their order, and the zone.
Row = tuple[tuple[float, ...], float | None]


def read_sweeps(texts: Sequence[str]) -> Swept:
    swept: Swept = {}
    for text in texts:
        name, equals, listed = text.partition("=")
        try:
            sweep = SWEEPS[Choice(SWEEPS)(name.strip().replace("_", "-"))]
            if sweep in swept:
                raise ValueError("is given twice.")
            swept[sweep] = list(map(sweep.kind, listed.split(","))) if equals else sweep.usual
        except ValueError as error:
            raise InputError(f"--sweep {name}: {error}") from None
    return swept


def report(
    setup: CircuitSetup,
    base: DepartureCase,
    swept: Swept,
    plot: Path | None,
    *,
    as_csv: bool,
    as_json: bool,
) -> None:
    by_field = {sweep.field: values for sweep, values in swept.items()}
    rows: list[Row] = [
        (tuple(getattr(case, field) for field in by_field), zone_m)
        for case, zone_m in sweep_departure(setup.circuit, base, by_field)
    ]
    held = {} if "ballast_ohm_km" in by_field else {"ballast_ohm_km": base.ballast_ohm_km}
    ballast = f"{base.ballast_ohm_km:g} Ω·km" if held else "each ballast"
    heading = f"Departure zone, regulated to {base.overload:g} × pick-up on {ballast}"
    columns, flat = [*by_field, "zone_m"], [(*values, zone_m) for values, zone_m in rows]
    if plot:
        _draw(plot, title(setup), heading, list(swept), rows)
    if as_json:
        cases = [dict(zip(columns, row, strict=True)) for row in flat]
        print_json({"circuit": setup.name, "overload": base.overload, **held, "sweep": cases})
    elif as_csv:
        print_csv(columns, flat)
    else:
        print(f"{title(setup)}\n{heading}\n")
        cells = [(*map(cell, values), cell(zone_m, ".1f")) for values, zone_m in rows]
        print_columns([(*(sweep.heading for sweep in swept), "Zone, m"), *cells])


def _draw(path: Path, name: str, heading: str, sweeps: list[Sweep], rows: list[Row]) -> None:
    """The first sweep lies along the axis, and each combination of the others is a curve."""
    curves: dict[tuple[float, ...], list[tuple[float, float]]] = defaultdict(list)
    for values, zone_m in rows:
        curves[values[1:]].append((values[0], np.nan if zone_m is None else zone_m))
    with panels(path, name) as (axes,):
        for others, points in curves.items():
            pairs = zip(sweeps[1:], others, strict=True)
            words = ", ".join(f"{s.words} {value:g} {s.kind.unit}" for s, value in pairs)
            axes.plot(*np.transpose(sorted(points)), marker="o", markersize=3, label=words)
        if sweeps[0].kind is BALLAST:
            log_x(axes)
        label(axes, sweeps[0].heading, "Zone, m", heading)
