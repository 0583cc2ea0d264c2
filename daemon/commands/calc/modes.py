"""`trackwatch calc modes`."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from trackwatch.daemon.commands.calc import arguments as given
from trackwatch.daemon.commands.calc.plotting import label, limit_line, log_x, panels
from trackwatch.daemon.commands.calc.printing import cell, print_json, title
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.models.calc import modes
from trackwatch.models.calc.modes import Mode
from trackwatch.models.calc.regulation import Regulation, regulation_table
from trackwatch.models.circuit import Direction, Track
from trackwatch.models.circuit.response import lowest_receiver_v
from trackwatch.models.setup import CircuitSetup

_NAMES = {"als": "ALS", "short_circuit": "Short circuit"}
_VERDICTS = {True: "passes", False: "FAILS", None: "not judged"}


def command(
    site_file: SiteArgument,
    name: given.CircuitArgument,
    direction: given.DirectionOption = Direction.FORWARD,
    plot: given.PlotOption = None,
    as_json: JsonOption = False,
    as_built: given.AsBuiltOption = False,
) -> None:
    """The five modes at their worst cases, and the volts to set."""
    with given.chosen_circuit(site_file, name, as_built) as setup:
        regulation = regulation_table(setup.circuit, setup.limits, direction)
        found = modes.five_modes(setup.circuit, setup.limits, direction)
    short_circuit_a = found[-1].value / setup.circuit.generator_v
    if plot:
        _draw(plot, setup, direction, setup.circuit.code_v or regulation.code_v)
    if as_json:
        print_json(
            {
                "circuit": setup.name,
                "direction": direction,
                "generator_v": setup.circuit.generator_v,
                "code_v": setup.circuit.code_v,
                "short_circuit_a": short_circuit_a,
                "modes": {mode.name: asdict(mode) | {"passed": mode.passed} for mode in found},
                "regulation": asdict(regulation) | {"possible": regulation.possible},
            }
        )
    else:
        print(f"{title(setup)}; {direction} running\n")
        _print_modes(setup, found, short_circuit_a)
        _print_regulation(regulation)


def _print_modes(setup: CircuitSetup, found: Sequence[Mode], short_circuit_a: float) -> None:
    headings = ("Mode", "Worst", "Limit", "Margin", "Ballast Ω·km", "At m", "")
    print_columns([headings, *map(_mode_row, found)])
    notes = [f"In a short circuit the generator gives {short_circuit_a:.3g} A."]
    if setup.circuit.code_v is None:
        notes.append("code_v is not given, so ALS mode takes the code as set below.")
    if setup.limits.generator_max_va is None:
        notes.append("generator_max_va is not given, so the short circuit is not judged.")
    print(*notes, sep="\n", end="\n\n")


def _mode_row(mode: Mode) -> tuple[str, ...]:
    return (
        _NAMES.get(mode.name, mode.name.capitalize()),
        f"{mode.value:.4g} {mode.unit}",
        "" if mode.limit is None else f"{mode.limit:.4g} {mode.unit}",
        cell(mode.margin, ".3f", ""),
        f"{mode.ballast_ohm_km:.3g}",
        cell(mode.at_m, ".0f", "") + (f" on branch {mode.branch}" if mode.branch else ""),
        _VERDICTS[mode.passed],
    )


def _print_regulation(table: Regulation) -> None:
    def source(name: str, least_v: float, most_v: float, load_va: float) -> tuple[str, ...]:
        # Rounded inward, so that either figure passes when it is set as printed.
        least_v, most_v = math.ceil(least_v * 100) / 100, math.floor(most_v * 100) / 100
        return name, f"{least_v:.2f}", f"{most_v:.2f}", f"{load_va:.3g}"

    print_columns(
        [
            ("Regulation", "Set V", "At most V", "Load VA"),
            source("Generator", table.generator_v, table.generator_max_v, table.generator_va),
            source("Code", table.code_v, table.code_max_v, table.code_va),
        ]
    )
    expected = [
        (f"{row.ballast_ohm_km:g}", f"{row.receiver_v:.3f}", f"{row.als_current_a:.2f}")
        for row in table.by_ballast
    ]
    print_columns([("Ballast Ω·km", "Receiver V", "ALS at entry A"), *expected])
    print(f"So set, the receiver reads {table.receiver_min_v:.3f} to {table.receiver_max_v:.3f} V.")
    if not table.possible:
        print("No setting passes every mode: shorten the circuit, or raise its least ballast.")


def _draw(path: Path, setup: CircuitSetup, direction: Direction, code_v: float) -> None:
    circuit, limits = setup.circuit, setup.limits
    ballasts = modes.design_ballasts_ohm_km(limits)
    with panels(path, title(setup), 2, 2, row_inches=2.9) as (normal, shunt, control, als):
        normal.plot(ballasts, lowest_receiver_v(circuit, Track(ballasts)))
        limit_line(normal, limits.pickup_margin * circuit.receiver.pickup_v, "At least")
        label(normal, "Ballast, Ω·km", "Receiver, V", "Normal mode")

        shunted_v = modes.shunted_v(circuit, limits)
        for index in (0, -1):
            shunt.plot(modes.places_m(circuit), shunted_v[index], label=f"{ballasts[index]:g} Ω·km")
        label(shunt, "Shunt, m from the feed connection", "Receiver, V", "Shunt mode")

        control.plot(ballasts, modes.broken_v(circuit, limits).max(axis=1), label="Worst place")
        label(control, "Ballast, Ω·km", "Receiver, V", "Control mode")
        for axes in (shunt, control):
            limit_line(axes, modes.certain_release_v(circuit, limits), "At most")

        currents = modes.code_a_per_v(circuit, limits, direction, ballasts)
        for end, a_per_v in zip(("Entry end", "Sending end"), currents, strict=True):
            als.plot(ballasts, code_v * a_per_v, label=end)
        limit_line(als, limits.als_min_a, "At least")
        label(als, "Ballast, Ω·km", "Code in the shunt, A", f"ALS mode, code at {code_v:.4g} V")
        for axes in (normal, control, als):
            log_x(axes)
        for axes in (normal, shunt, control, als):
            axes.set_ylim(0, 1.08 * axes.dataLim.y1)
