"""`trackwatch calc ballast`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from trackwatch.daemon.commands.calc import arguments as given
from trackwatch.daemon.commands.calc.arguments import VOLTS
from trackwatch.daemon.commands.calc.plotting import label, limit_line, log_x, panels
from trackwatch.daemon.commands.calc.printing import cell, print_json, title
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument, number_option
from trackwatch.models.calc.ballast import BALLASTS_OHM_KM, BallastRange, ballast_range, level_band
from trackwatch.models.setup import CircuitSetup


def command(
    site_file: SiteArgument,
    name: given.CircuitArgument,
    level_v: Annotated[float, number_option("--level", VOLTS, "At the receiver, track free.")],
    generator_v: Annotated[
        float | None, number_option("--generator", VOLTS, "As measured; else generator_v.")
    ] = None,
    plot: given.PlotOption = None,
    as_json: JsonOption = False,
    as_built: given.AsBuiltOption = False,
) -> None:
    """The range of ballast that a free level points to."""
    with given.chosen_circuit(site_file, name, as_built) as setup:
        generator_v = generator_v or setup.circuit.generator_v
        setup = replace(setup, circuit=replace(setup.circuit, generator_v=generator_v))
        found = ballast_range(setup.circuit, setup.tolerances, level_v)
    heading = f"{title(setup)}; {level_v:g} V at the receiver"
    if plot:
        _draw(plot, heading, setup, level_v, found)
    if as_json:
        case = {"circuit": setup.name, "level_v": level_v, "generator_v": generator_v}
        print_json(case | asdict(found))
    else:
        print(heading, end="\n\n")
        _print_for_people(found, setup.limits.ballast_min_ohm_km)


def _print_for_people(found: BallastRange, design_ohm_km: float) -> None:
    print_columns(
        [
            ("Ballast", "Ω·km"),
            ("At least", cell(found.least_ohm_km, ".3g", "no bound")),
            ("With every part as stated", cell(found.likely_ohm_km, ".3g")),
            ("At most", cell(found.most_ohm_km, ".3g", "no bound")),
        ]
    )
    print("The range holds 19 times in 20, on free track with sound rails and bonds.")
    if found.most_ohm_km is None:
        print("On track this dry the level hardly depends on the ballast.")
    elif found.most_ohm_km < design_ohm_km:
        print(f"That is under the design's {design_ohm_km:g} Ω·km, or else something has failed.")


def _draw(
    path: Path, heading: str, setup: CircuitSetup, level_v: float, found: BallastRange
) -> None:
    band, ballasts = level_band(setup.circuit, setup.tolerances), BALLASTS_OHM_KM
    with panels(path, heading) as (axes,):
        least, most = found.least_ohm_km or ballasts[0], found.most_ohm_km or ballasts[-1]
        axes.axvspan(least, most, color="0.9", label="Possible ballast")
        axes.fill_between(ballasts, band.low_v, band.high_v, alpha=0.3, label="Within tolerances")
        axes.plot(ballasts, band.nominal_v, label="Every part as stated")
        limit_line(axes, level_v, "Measured")
        log_x(axes)
        axes.set_xlim(ballasts[0], ballasts[-1])
        label(axes, "Ballast, Ω·km", "Free level at the receiver, V")
