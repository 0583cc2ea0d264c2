"""The regulation table: the volts to set at each source, and what the meters should then read."""

from dataclasses import dataclass, replace

import numpy as np

from trackwatch.models.calc.modes import (
    code_a_per_v,
    control_mode,
    design_ballasts_ohm_km,
    normal_mode,
    short_circuit_mode,
    shunt_mode,
)
from trackwatch.models.circuit import Circuit, Direction, Lump, Track, receiver_v
from trackwatch.models.circuit.response import code_source_a_per_v, generator_a_per_v
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.setup import Limits

_ROUND_BALLASTS_OHM_KM = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)
# Below this, no source that could be built would do.
_LEAST_GAIN = 1e-12


@dataclass(frozen=True)
class Expected:
    """On one ballast, with both sources at the volts to set. The code is at the entry end."""

    ballast_ohm_km: float
    receiver_v: float
    als_current_a: float


@dataclass(frozen=True)
class Regulation:
    """Set `generator_v` and `code_v`: the least that pass. Above each `_max_v`, a mode fails.

    `generator_va` is the greatest load on free track, and `code_va` that with a train at the
    sending end.
    """

    generator_v: float
    generator_max_v: float
    generator_va: float
    code_v: float
    code_max_v: float
    code_va: float
    receiver_min_v: float
    receiver_max_v: float
    by_ballast: tuple[Expected, ...]

    @property
    def possible(self) -> bool:
        return self.generator_v <= self.generator_max_v and self.code_v <= self.code_max_v


def regulated(circuit: Circuit, limits: Limits) -> Circuit:
    """The circuit with its generator at the least volts that pass normal mode."""
    per_volt = normal_mode(replace(circuit, generator_v=1.0), limits)
    if per_volt.margin is None or not per_volt.value > _LEAST_GAIN:
        raise ImpossibleInputError(
            f"on {per_volt.ballast_ohm_km:g} Ω·km no tone reaches the receiver, "
            "so the circuit cannot be regulated. Check its length and its least ballast."
        )
    return replace(circuit, generator_v=1 / per_volt.margin)


def regulation_table(
    circuit: Circuit, limits: Limits, direction: Direction = Direction.FORWARD
) -> Regulation:
    """The RMS volts to set at the generator and at the code source, and the levels to expect.

    The table follows from the five modes, and does not depend on how the sources are set now.
    The levels are those of the main route's receiver.
    """
    circuit, ballasts = regulated(circuit, limits), design_ballasts_ohm_km(limits)
    levels_v = receiver_v(circuit, Track(ballasts))
    entry, sending = code_a_per_v(circuit, limits, direction, ballasts)
    code_v = limits.als_min_a / float(entry.min())
    at_source = Lump(circuit.position_m(-circuit.length_m, direction), limits.normative_shunt_ohm)
    code_siemens = np.abs(code_source_a_per_v(circuit, Track(ballasts, [at_source]), direction))
    generator_siemens = np.abs(generator_a_per_v(circuit, Track(ballasts)))
    return Regulation(
        generator_v=circuit.generator_v,
        generator_max_v=circuit.generator_v * _headroom(circuit, limits),
        generator_va=circuit.generator_v**2 * float(generator_siemens.max()),
        code_v=code_v,
        code_max_v=limits.als_max_a / float(sending.max()),
        code_va=code_v**2 * float(code_siemens.max()),
        receiver_min_v=float(levels_v.min()),
        receiver_max_v=float(levels_v.max()),
        by_ballast=_expected(circuit, limits, direction, code_v),
    )


def _headroom(circuit: Circuit, limits: Limits) -> float:
    """How many times the generator's volts may rise before a mode fails."""
    power_margin = short_circuit_mode(circuit, limits).margin
    margins = (
        shunt_mode(circuit, limits).margin,
        control_mode(circuit, limits).margin,
        power_margin and power_margin**0.5,
    )
    return float(min(margin for margin in margins if margin is not None))


def _expected(
    circuit: Circuit, limits: Limits, direction: Direction, code_v: float
) -> tuple[Expected, ...]:
    wettest, driest = limits.ballast_min_ohm_km, limits.ballast_max_ohm_km
    between = [ballast for ballast in _ROUND_BALLASTS_OHM_KM if wettest < ballast < driest]
    ballasts = np.array([wettest, *between, driest])
    entry, _ = code_a_per_v(circuit, limits, direction, ballasts)
    rows = np.column_stack([ballasts, receiver_v(circuit, Track(ballasts)), code_v * entry])
    return tuple(Expected(*row) for row in rows.tolist())
