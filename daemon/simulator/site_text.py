"""The text of a site file for simulated circuits."""

import json
from collections.abc import Mapping

from trackwatch.models.setup import CircuitSetup


def toml_table(heading: str, keys: Mapping[str, object]) -> str:
    """A table of plain values and lists. A key whose value is None is left out."""
    rows = (
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in keys.items()
        if value is not None
    )
    return f"{heading}\n{''.join(rows)}"


def circuit_table(setup: CircuitSetup) -> str:
    """The keys in which simulated circuits differ from the defaults."""
    circuit = setup.circuit
    branches = [[each.at_m, each.length_m, each.relay.cable_km] for each in circuit.branches]
    keys = {
        "name": setup.name,
        "carrier_hz": circuit.carrier_hz,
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
