"""The text of a site file for simulated circuits."""

import json
from collections.abc import Mapping, Sequence

from trackwatch.models.setup import CircuitSetup

# The peak that each kind of input can take, by the start of its signal's name.
_FULL_SCALES = {
    "u_receiver": "full_scale_v = 5",
    "u_generator": "full_scale_v = 30",
    "u_bm": "full_scale_v = 600",
    "u_code": "full_scale_v = 600",
    "i_code": "full_scale_a = 1",
    "code_relay": "full_scale_v = 30, threshold_v = 12",
}


def toml_table(heading: str, keys: Mapping[str, object]) -> str:
    """A table of plain values and lists. A key whose value is None is left out."""
    rows = (
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in keys.items()
        if value is not None
    )
    return f"{heading}\n{''.join(rows)}"


def converter_table(url: str, channels: Sequence[str], rate_hz: int = 4000) -> str:
    """A 24-bit converter named adc, with an input for each channel in turn."""
    keys = {
        "name": "adc",
        "url": url,
        "rate_hz": rate_hz,
        "inputs": len(channels),
        "format": "s24le",
    }
    rows = []
    for number, name in enumerate(channels, 1):
        signal = name.rpartition(".")[2]
        scale = next(text for start, text in _FULL_SCALES.items() if signal.startswith(start))
        rows.append(f"{json.dumps(name, ensure_ascii=False)} = {{ input = {number}, {scale} }}\n")
    return f"{toml_table('[[device]]', keys)}[device.channels]\n{''.join(rows)}"


def circuit_table(setup: CircuitSetup) -> str:
    """The keys in which simulated circuits differ from the defaults."""
    circuit = setup.circuit
    branches = [[each.at_m, each.length_m, each.relay.cable_km] for each in circuit.branches]
    keys = {
        "name": setup.name,
        "carrier_hz": circuit.carrier_hz,
        "keying_hz": circuit.keying_hz,
        "als_hz": circuit.als_hz,
        "length_m": circuit.length_m,
        "feed_cable_km": circuit.feed.cable_km,
        "relay_cable_km": circuit.relay.cable_km,
        "generator_v": circuit.generator_v,
        "jointless": circuit.jointless,
        "twin_length_m": circuit.twin_length_m,
        "twin_cable_km": circuit.twin_cable_km,
        "feed_neighbour": setup.feed_neighbour,
        "relay_neighbour": setup.relay_neighbour,
        "chokes": [[choke.at_m, choke.ohm] for choke in circuit.chokes] or None,
        "branches": branches or None,
        "receiver_window_s": circuit.receiver_window_s,
    }
    return toml_table("[[circuit]]", keys)
