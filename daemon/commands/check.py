"""`trackwatch check`: validate a site file, and show what follows from it."""

import json
from dataclasses import asdict

from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.outputs.notify.sender import check_recipients
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.survey import CircuitSurvey, Measurement, Survey, survey_site
from trackwatch.daemon.site.warnings import SiteWarning, find_warnings


def command(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Validate a site file; show each circuit's k_per, zone and signals, and each bus's load."""
    survey = survey_site(load_site(site_file))
    check_recipients(survey.site)
    warnings = find_warnings(survey)
    if as_json:
        print(json.dumps(_as_json(survey, warnings), allow_nan=False))
    else:
        _print_for_people(survey, warnings)


def _as_json(survey: Survey, warnings: list[SiteWarning]) -> dict[str, object]:
    return {
        "post": survey.site.post.name,
        "circuits": [
            {
                "name": circuit.setup.name,
                "carrier_hz": circuit.setup.circuit.carrier_hz,
                "length_m": circuit.setup.circuit.length_m,
                "k_per": circuit.k_per,
                "k_per_source": _k_per_source(circuit),
                "zone_m": circuit.zone_m,
                "wet_level_v": circuit.wet_level_v,
                "norm_a": circuit.setup.limits.als_min_a,
                "als": [
                    {
                        "direction": way.direction,
                        "measured_from": way.measured_from,
                        "witnesses": way.witnesses,
                        "borrowed": _stand_ins(circuit, way),
                    }
                    for way in circuit.measurements
                ],
            }
            for circuit in survey.circuits
        ],
        "buses": [
            {"name": bus.name, "devices": [d.name for d in bus.devices], "load": bus.load}
            for bus in survey.buses
        ],
        "warnings": [asdict(warning) for warning in warnings],
    }


def _print_for_people(survey: Survey, warnings: list[SiteWarning]) -> None:
    headings = ("Circuit", "Carrier Hz", "Length m", "Wet level V", "Zone m", "k_per A/V", "")
    print_columns([headings, *map(_circuit_row, survey.circuits)])
    if ways := [_measurement_row(c, way) for c in survey.circuits for way in c.measurements]:
        print_columns([("Circuit", "Running", "ALS current from", "Witnessed by"), *ways])
    if survey.buses:
        rows = [(bus.name, str(len(bus.devices)), f"{bus.load:.0%}") for bus in survey.buses]
        print_columns([("Bus", "Devices", "Load"), *rows])
    else:
        print("No devices: this site serves for recordings and calculations only.\n")
    for warning in warnings:
        subject = f"circuit {quoted(warning.circuit)}: " if warning.circuit else ""
        print(f"Warning: {subject}{warning.message}")
    count = f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
    print(f"{survey.site.path} is valid{count}.")


def _circuit_row(circuit: CircuitSurvey) -> tuple[str, ...]:
    return (
        circuit.setup.name,
        f"{circuit.setup.circuit.carrier_hz:g}",
        f"{circuit.setup.circuit.length_m:g}",
        f"{circuit.wet_level_v:.2f}",
        "none" if circuit.zone_m is None else f"{circuit.zone_m:.0f}",
        f"{circuit.k_per:.4g}",
        _k_per_source(circuit),
    )


def _measurement_row(circuit: CircuitSurvey, way: Measurement) -> tuple[str, ...]:
    stand_ins = _stand_ins(circuit, way)
    sources = (f"{s} ({stand_ins[s]})" if s in stand_ins else s for s in way.measured_from)
    # U_BM has come through the rails, so it needs no witness.
    unwitnessed = "needs none" if way.measured_from else "nothing"
    measured_from, witnesses = ", ".join(sources), ", ".join(way.witnesses)
    return circuit.setup.name, way.direction, measured_from or "nothing", witnesses or unwitnessed


def _stand_ins(circuit: CircuitSurvey, way: Measurement) -> dict[str, str]:
    """The signals that come from another circuit's channel, with that channel's name."""
    names = {signal: circuit.wires[signal].channel.name for signal in way.measured_from}
    return {s: name for s, name in names.items() if name != circuit.setup.channel(s)}


def _k_per_source(circuit: CircuitSurvey) -> str:
    return "computed" if circuit.setup.k_per is None else "given"
