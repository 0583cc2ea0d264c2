"""`trackwatch calc zones`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from trackwatch.daemon.commands.calc import arguments as given
from trackwatch.daemon.commands.calc import sweeps
from trackwatch.daemon.commands.calc.arguments import BALLAST
from trackwatch.daemon.commands.calc.plotting import label, limit_line, log_x, panels
from trackwatch.daemon.commands.calc.printing import cell, print_json, title
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument, number_option
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.models.calc.approach import ENTERING_AT, Approach, approach_zones, shunt_sensitivity
from trackwatch.models.calc.departure import (
    DepartureCase,
    departure_as_set_m,
    departure_zone_m,
    sweep_departure,
)
from trackwatch.models.calc.modes import design_ballasts_ohm_km
from trackwatch.models.setup import CircuitSetup


def command(
    site_file: SiteArgument,
    name: given.CircuitArgument,
    ballast: Annotated[
        float | None, number_option("--ballast", BALLAST, "For departure; else the wettest.")
    ] = None,
    overload: Annotated[
        float | None,
        number_option("--overload", Number(1, 10), "Free level over pick-up; else pickup_margin."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=1,2,5]",
            help=f"Sweep the departure zone over {', '.join(sweeps.SWEEPS)}. May be repeated.",
        ),
    ] = None,
    plot: given.PlotOption = None,
    as_csv: given.CsvOption = False,
    as_json: JsonOption = False,
    as_built: given.AsBuiltOption = False,
) -> None:
    """Shunt sensitivity, and the additional shunting zones on approach and departure."""
    given.require_one_format(as_json, as_csv)
    with given.chosen_circuit(site_file, name, as_built) as setup:
        limits = setup.limits
        case = DepartureCase(ballast or limits.ballast_min_ohm_km, overload or limits.pickup_margin)
        if sweep or as_csv:
            swept = sweeps.read_sweeps(sweep or ["ballast"])
            sweeps.report(setup, case, swept, plot, as_csv=as_csv, as_json=as_json)
            return
        approach = approach_zones(setup.circuit, limits)
        departure = {
            "zone_m": departure_zone_m(setup.circuit, case),
            "as_set_wet_m": departure_as_set_m(setup.circuit, limits.ballast_min_ohm_km),
            "as_set_dry_m": departure_as_set_m(setup.circuit, limits.ballast_max_ohm_km),
        }
    if plot:
        _draw(plot, setup, case)
    if as_json:
        conditions = {"ballast_ohm_km": case.ballast_ohm_km, "overload": case.overload}
        print_json(
            {
                "circuit": setup.name,
                "approach": asdict(approach) | {"short_of_signal": approach.short_of_signal},
                "departure": conditions | departure,
            }
        )
    else:
        print(title(setup), end="\n\n")
        _print_approach(setup, approach)
        _print_departure(setup, case, departure)


def _print_approach(setup: CircuitSetup, approach: Approach) -> None:
    limits = setup.limits
    wet, dry = limits.ballast_min_ohm_km, limits.ballast_max_ohm_km
    rows = {
        "Sensitivity on the connection": ("sensitivity", ".2f"),
        f"Zone of certain release on {dry:g} Ω·km, m": ("zone_m", ".1f"),
        f"Receiver releases on {dry:g} Ω·km, m": ("release_dry_m", ".1f"),
        f"Receiver releases on {wet:g} Ω·km, m": ("release_wet_m", ".1f"),
    }
    ends = (approach.feed, approach.relay)
    print_columns(
        [
            (f"Approach of a {limits.normative_shunt_ohm:g} Ω shunt", "Feed end", "Relay end"),
            *(
                (words, *(cell(getattr(end, field), form) for end in ends))
                for words, (field, form) in rows.items()
            ),
        ]
    )
    print(_signal_verdict(approach), end="\n\n")


def _signal_verdict(approach: Approach) -> str:
    signal = f"the signal, {approach.signal_m:g} m before the feed connection"
    if approach.short_of_signal is None:
        return f"There is no zone of certain release at the feed end to hold against {signal}."
    if not approach.short_of_signal:
        return f"The zone REACHES PAST {signal}."
    farthest_m = max(approach.feed.release_dry_m or 0, approach.feed.release_wet_m or 0)
    caveat = f"\nBut a receiver that releases at its release_v may do so {farthest_m:.0f} m out."
    return f"The zone ends short of {signal}.{caveat if farthest_m >= approach.signal_m else ''}"


def _print_departure(
    setup: CircuitSetup, case: DepartureCase, zones_m: dict[str, float | None]
) -> None:
    words = {
        "zone_m": f"Regulated to {case.overload:g} × pick-up on {case.ballast_ohm_km:g} Ω·km",
        "as_set_wet_m": f"Generator as set, on {setup.limits.ballast_min_ohm_km:g} Ω·km",
        "as_set_dry_m": f"Generator as set, on {setup.limits.ballast_max_ohm_km:g} Ω·km",
    }
    rows = [(words[key], cell(zone_m, ".1f")) for key, zone_m in zones_m.items()]
    print_columns([("Departure of a dead short from the feed end", "Picks up at m"), *rows])
    if max(zone_m or 0 for zone_m in zones_m.values()) > setup.limits.zone_max_m:
        print(f"A departure zone is longer than zone_max_m, {setup.limits.zone_max_m:g} m.")


def _draw(path: Path, setup: CircuitSetup, case: DepartureCase) -> None:
    circuit, limits = setup.circuit, setup.limits
    ahead_m = np.linspace(0, max(limits.zone_max_m, 1.2 * limits.signal_m), 200)
    ballasts = design_ballasts_ohm_km(limits).tolist()
    regulated_m = [m for _, m in sweep_departure(circuit, case, {"ballast_ohm_km": ballasts})]
    as_set_m = [departure_as_set_m(circuit, ballast) for ballast in ballasts]
    with panels(path, title(setup), 1, 2) as (approach, departure):
        for end, direction in ENTERING_AT.items():
            sensitivity = shunt_sensitivity(circuit, limits, ahead_m, direction)
            approach.plot(ahead_m, sensitivity, label=f"{end.capitalize()} end")
        limit_line(approach, 1, "Release is certain above")
        approach.axvline(limits.signal_m, color="0.3", linestyle=":", label="Signal")
        heading = f"Approach on {limits.ballast_max_ohm_km:g} Ω·km"
        label(approach, "Shunt, m before the connection", "Shunt sensitivity", heading)

        regulated = f"Regulated to {case.overload:g} × pick-up on each ballast"
        for words, zones_m in ((regulated, regulated_m), ("Generator as set", as_set_m)):
            departure.plot(ballasts, np.array(zones_m, dtype=float), label=words)
        log_x(departure)
        departure.set_ylim(bottom=0)
        label(departure, "Ballast, Ω·km", "Zone, m", "Departure")
