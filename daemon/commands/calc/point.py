"""`trackwatch calc point`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np

from trackwatch.daemon.commands.calc import arguments as given
from trackwatch.daemon.commands.calc.arguments import BALLAST, OHM, PLACE
from trackwatch.daemon.commands.calc.plotting import label, panels
from trackwatch.daemon.commands.calc.printing import cell, print_json, title, track_in_words
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument, number_option
from trackwatch.models.calc.point import Point, operating_point, rail_v
from trackwatch.models.circuit import Circuit, Direction, Track

_STATES = {
    "free": "The receiver shows free.",
    "occupied": "The receiver shows occupied.",
    "unchanged": "The level is between release and pick-up: the receiver stays as it was.",
}


def command(
    site_file: SiteArgument,
    name: given.CircuitArgument,
    ballast: Annotated[float, number_option("--ballast", BALLAST, "The circuit's own ballast.")],
    shunt_at: given.ShuntAtOption = None,
    shunt_ohm: given.ShuntOhmOption = None,
    break_at: given.BreakOption = None,
    bond_at: Annotated[
        list[float] | None, number_option("--bond-at", PLACE, "A bad bond. May be repeated.")
    ] = None,
    bond_ohm: Annotated[
        list[float] | None, number_option("--bond-ohm", OHM, "One for all bonds, or one each.")
    ] = None,
    feed_side: Annotated[
        float | None, number_option("--feed-side-ballast", BALLAST, "Beyond the feed end.")
    ] = None,
    relay_side: Annotated[
        float | None, number_option("--relay-side-ballast", BALLAST, "Beyond the relay end.")
    ] = None,
    direction: given.DirectionOption = Direction.FORWARD,
    plot: given.PlotOption = None,
    as_json: JsonOption = False,
    as_built: given.AsBuiltOption = False,
) -> None:
    """What the meters read with the track in one state."""
    with given.chosen_circuit(site_file, name, as_built) as setup:
        shunts = given.lumps("shunt", shunt_at, shunt_ohm, setup.limits.normative_shunt_ohm)
        bonds = given.lumps("bond", bond_at, bond_ohm)
        track = Track(ballast, shunts, bonds, break_at, feed_side, relay_side)
        point = operating_point(setup.circuit, track, direction)
    heading = f"{title(setup)}; {track_in_words(track)}"
    if plot:
        _draw(plot, heading, setup.circuit, track)
    if as_json:
        case = {"circuit": setup.name, "ballast_ohm_km": ballast, "direction": direction}
        print_json(case | asdict(point))
    else:
        print(heading, end="\n\n")
        _print_for_people(point, direction)


def _print_for_people(point: Point, direction: Direction) -> None:
    rows = [
        ("Receiver gain, V/V", point.receiver_gain),
        ("Receiver, V", point.receiver_v),
        *((f"Receiver {n}, V", volts) for n, volts in enumerate(point.branch_receivers_v, 2)),
        ("Generator current, A", point.generator_a),
        *(
            [
                (f"ALS current, {direction} running, A per volt of code", point.als_a_per_v),
                ("U_BM, V per volt of code", point.u_bm_per_v),
                ("k_per, A/V", point.k_per),
            ]
            if point.shunts
            else []
        ),
    ]
    print_columns([(quantity, cell(value)) for quantity, value in rows])
    if len(point.shunts) > 1:
        each = [(f"{s.at_m:g}", f"{s.ohm:g}", cell(s.als_a_per_v)) for s in point.shunts]
        print_columns([("Shunt at m", "Ω", "A per volt of code"), *each])
    print(_STATES[point.receiver_state])
    if point.als_a_per_v == 0:
        print("No code reaches the shunt: it lies beyond an insulated joint, or too far away.")


def _draw(path: Path, heading: str, circuit: Circuit, track: Track) -> None:
    built_m = [-(circuit.twin_length_m or 0.0), circuit.length_m]
    shunts_m = np.ravel([np.asarray(shunt.at_m) for shunt in track.shunts])
    reach_m = np.append(shunts_m, built_m)
    span_m = [reach_m.min() - 150, reach_m.max() + 150] if circuit.jointless else built_m
    at_m = np.union1d(np.linspace(span_m[0], span_m[1], 1000), np.clip(reach_m, *span_m))
    with panels(path, heading) as (axes,):
        axes.axvspan(0, circuit.length_m, color="0.93", label="The circuit")
        if track.shunts or track.bonds or track.break_at_m is not None:
            free = Track(
                track.ballast_ohm_km,
                feed_side_ballast_ohm_km=track.feed_side_ballast_ohm_km,
                relay_side_ballast_ohm_km=track.relay_side_ballast_ohm_km,
            )
            axes.plot(at_m, rail_v(circuit, free, at_m), ":", color="0.4", label="Free and sound")
        axes.plot(at_m, rail_v(circuit, track, at_m), label="As given")
        axes.set_ylim(bottom=0)
        label(axes, "From the feed connection, m", "Tone between the rails, V")
