"""`trackwatch calc shunt-error`."""

from pathlib import Path
from typing import Annotated

import numpy as np

from trackwatch.daemon.commands.calc import arguments as given
from trackwatch.daemon.commands.calc.arguments import OHM
from trackwatch.daemon.commands.calc.plotting import label, panels
from trackwatch.daemon.commands.calc.printing import cell, print_csv, print_json, title
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument, number_option
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.models.arrays import Floats
from trackwatch.models.calc.shunt_error import shunt_error
from trackwatch.models.circuit import Direction
from trackwatch.models.passes.fixed import nominal_zone_m

_USUAL_SIXTHS_OF_NORMATIVE = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12)
_COLUMNS = ("shunt_ohm", "formula", "exact")


def command(
    site_file: SiteArgument,
    name: given.CircuitArgument,
    shunt_ohm: Annotated[
        list[float] | None, number_option("--shunt-ohm", OHM, "The real shunt. May be repeated.")
    ] = None,
    ahead: Annotated[
        float | None,
        number_option(
            "--ahead", Number(0, 2000, "m"), "Before the entry connection; else the zone's edge."
        ),
    ] = None,
    ballast: given.DryBallastOption = None,
    direction: given.DirectionOption = Direction.FORWARD,
    plot: given.PlotOption = None,
    as_csv: given.CsvOption = False,
    as_json: JsonOption = False,
    as_built: given.AsBuiltOption = False,
) -> None:
    """The error of U_BM · k_per when the shunt is not the normative one."""
    given.require_one_format(as_json, as_csv)
    with given.chosen_circuit(site_file, name, as_built) as setup:
        normative_ohm = setup.limits.normative_shunt_ohm
        ahead_m = (nominal_zone_m(setup, direction) or 0.0) if ahead is None else ahead
        ballast = ballast or setup.limits.ballast_max_ohm_km
        ohms = sorted(shunt_ohm or (normative_ohm * n / 6 for n in _USUAL_SIXTHS_OF_NORMATIVE))
        error = shunt_error(setup.circuit, ballast, ahead_m, ohms, normative_ohm, direction)
    rows = np.column_stack([ohms, error.formula, error.exact])
    heading = (
        f"{title(setup)}; k_per for {normative_ohm:g} Ω, {ahead_m:.0f} m out, on {ballast:g} Ω·km"
    )
    if plot:
        _draw(plot, heading, rows)
    if as_json:
        case = {"ahead_m": ahead_m, "ballast_ohm_km": ballast, "normative_shunt_ohm": normative_ohm}
        errors = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
        print_json({"circuit": setup.name, "direction": direction, **case, "errors": errors})
    elif as_csv:
        print_csv(_COLUMNS, rows)
    else:
        print(heading, end="\n\n")
        cells = [(cell(ohm), *(cell(share, "+z.1%") for share in shares)) for ohm, *shares in rows]
        print_columns([("Shunt Ω", "Romantsev's formula", "Whole circuit"), *cells])
        print("A plus means that the post reads more current than flows in the shunt.")


def _draw(path: Path, heading: str, rows: Floats) -> None:
    ohms, formula, exact = rows.T
    with panels(path, heading) as (axes,):
        axes.plot(ohms, 100 * formula, "o--", markersize=3, label="Romantsev's formula")
        axes.plot(ohms, 100 * exact, "o-", markersize=3, label="Whole circuit")
        label(axes, "Real shunt, Ω", "Error of the current, %")
