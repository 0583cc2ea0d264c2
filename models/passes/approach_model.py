"""What the receiver and U_BM would read as a given train nears a jointless circuit."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.passes.network import (
    CODE,
    PARTS,
    TONE,
    Leakage,
    Network,
    Trains,
    assumed_parts,
    part_tolerances,
)
from trackwatch.models.setup import CircuitSetup

# A 95 % half-width, in standard deviations.
COVERAGE = 2.0
# Half the usual distance from one group of axles to the next.
_BOGIE_GAP_M = 6.0
# What looks like the free level may still feel a train a kilometre off.
FREE_SIGMA = 0.02
# The mean and the sigma of the logarithm of the ballast, before any reading.
USUAL_BALLAST = (float(np.log(8)), 1.5)
# The sigma of the logarithm of a neighbour's ballast against the circuit's own.
NEIGHBOUR_SIGMA = 0.3


class Unknown(IntEnum):
    """The unknowns other than the motion. Those up to `CODE_AXLE` are natural logarithms."""

    CURRENT_A = 0
    FREE_V = 1
    BALLAST_OHM_KM = 2
    # The ballast before the entry connection, against the circuit's own.
    NEIGHBOUR = 3
    AXLE_OHM = 4
    AXLE_SPACING_M = 5
    TRAIN_M = 6
    # An earlier train: its distance at the release, its speed, and where it is no longer felt.
    DEPARTED_M = 7
    DEPARTED_M_S = 8
    DEPARTED_REACH_M = 9
    # The axles' resistance to the code, against that to the tone. It is free for a lone shunt
    # that `may_be_engine`, since the tone fades under a light engine and the code hardly does.
    CODE_AXLE = 10
    # The code finds the head this much further off than the tone does. It takes up what an
    # uneven axle pattern does differently at the two frequencies, and a lag between meters.
    CODE_SHIFT_M = 11
    # From here on, each of `PARTS`.
    FIRST_PART = 12


UNKNOWNS = Unknown.FIRST_PART + len(PARTS)


def stated_parts(setup: CircuitSetup, *, plain: bool) -> tuple[Floats, Floats]:
    """The mean and the sigma of each of `PARTS`. On `plain` track the assumed ones are absent."""
    absent = assumed_parts(setup) & plain
    return np.where(absent, -1.0, 0.0), part_tolerances(setup.tolerances) / COVERAGE * np.where(
        absent, 0.1, 1
    )


@dataclass(frozen=True)
class ApproachModel:
    """One hypothesis of a pass: a `lone` shunt or many axles, alone or behind a `departing` train.

    On a `misadjusted` circuit the tone's level tells nothing of the ballast. On `plain` track the
    parts that are only assumed are absent.
    """

    setup: CircuitSetup
    network: Network
    direction: Direction
    generator_v: float | None
    free_v: float | None
    lone: bool = False
    departing: bool = False
    misadjusted: bool = False
    plain: bool = False
    may_be_engine: bool = False

    @property
    def level_sigma(self) -> float:
        """How far the generator, its filter and the meter may put the free level off its design."""
        generator = 0.6 if self.misadjusted else 0.03 if self.generator_v else 0.05
        return float(np.hypot(generator, self.setup.tolerances.meter / COVERAGE))

    def priors(self) -> tuple[Floats, Floats]:
        """The mean of each unknown before any reading, and its sigma, which is 0 if it is fixed."""
        axles, earlier = float(not self.lone), float(self.departing)
        priors = {
            Unknown.CURRENT_A: (np.log(3), 10),
            Unknown.FREE_V: (np.log(self.free_v), FREE_SIGMA) if self.free_v else (0, 10),
            Unknown.BALLAST_OHM_KM: USUAL_BALLAST,
            Unknown.NEIGHBOUR: (0, NEIGHBOUR_SIGMA),
            Unknown.AXLE_OHM: (np.log(0.06), 0.7),
            Unknown.AXLE_SPACING_M: (np.log(5), 0.6 * axles),
            Unknown.TRAIN_M: (np.log(120), 1.0 * axles),
            Unknown.DEPARTED_M: (np.log(400), 1.5 * earlier),
            Unknown.DEPARTED_M_S: (np.log(12), 1.0 * earlier),
            Unknown.DEPARTED_REACH_M: (np.log(1000), 0.5 * earlier),
            Unknown.CODE_AXLE: (0, 0.25 * self.may_be_engine),
            Unknown.CODE_SHIFT_M: (0, 2.0 if self.may_be_engine else 0.5),
        }
        means, sigmas = np.array([priors[unknown] for unknown in sorted(priors)]).T
        part_means, part_sigmas = stated_parts(self.setup, plain=self.plain)
        return np.append(means, part_means), np.append(sigmas, part_sigmas)

    def volts(
        self, unknowns: Floats, time_s: Floats, ahead_m: Floats, is_code: Flags
    ) -> tuple[Floats, Floats]:
        """The reading at each point, as [case, point], and the free level that the design gives.

        `unknowns` is [case, unknown]. A point is a pulse's top if `is_code`, else the receiver.
        """
        value = np.exp(unknowns.T[: Unknown.CODE_SHIFT_M, :, None])
        ahead_m = ahead_m + is_code * unknowns[:, Unknown.CODE_SHIFT_M, None]
        frequency = np.append(is_code, [TONE, CODE]).astype(np.intp)
        own = 1e-3 / value[Unknown.BALLAST_OHM_KM]
        response = self.network.solve(
            unknowns[:, Unknown.FIRST_PART :],
            frequency,
            Leakage(own, own / value[Unknown.NEIGHBOUR], own),
            self._with_references(value, time_s, ahead_m, is_code),
        )
        free_gain = response.meter_v[:, -2:-1]
        # The code source drops out against the normative shunt, which carries the current.
        normative_v = value[Unknown.CURRENT_A] * self.setup.limits.normative_shunt_ohm
        sources_v = [value[Unknown.FREE_V] / free_gain, normative_v / response.entry_v[:, -1:]]
        design_v = (self.generator_v or self.setup.circuit.generator_v) * free_gain[:, 0]
        return (response.meter_v * np.hstack(sources_v)[:, frequency])[:, :-2], design_v

    def shunt_ohm(self, unknowns: Floats, frequency: int = TONE) -> Floats:
        """The size of each case's train as one shunt at its head."""
        axle_ohm, spacing_m, train_m = np.exp(unknowns.T[Unknown.AXLE_OHM : Unknown.TRAIN_M + 1])
        if self.lone:
            return np.asarray(axle_ohm)
        body_siemens_m, rail_ohm_m = 1 / (axle_ohm * spacing_m), self.network.rail_ohm_m[frequency]
        angle = np.sqrt(rail_ohm_m * body_siemens_m) * train_m
        body_siemens = np.sqrt(body_siemens_m / rail_ohm_m) * np.tanh(angle)
        return np.asarray(1 / np.abs(1 / axle_ohm + body_siemens))

    def unevenness(self, unknowns: Floats, ahead_m: Floats, is_code: Flags) -> Floats:
        """The share by which real bogies, once past the connection, differ from even axles."""
        if self.lone:
            return np.zeros_like(ahead_m)
        axle_ohm, spacing_m, train_m = np.exp(unknowns[Unknown.AXLE_OHM : Unknown.TRAIN_M + 1])
        fade_per_m = np.sqrt(np.abs(self.network.rail_ohm_m) / (axle_ohm * spacing_m))[is_code * 1]
        fade = _BOGIE_GAP_M * fade_per_m
        per_bogie = 0.5 * np.minimum(np.minimum(fade, 5 * fade**2), 1)
        # It sets in as the head crosses, builds up with each bogie, and mostly goes with the tail.
        crossing = np.interp(-ahead_m, [-3, 7, train_m + 7, train_m + 17], [0, 1, 1, 0.1])
        building = 1 + np.clip(0.7 * fade_per_m * np.minimum(-ahead_m, train_m), 0, 2)
        return np.asarray(per_bogie * crossing * building)

    def _with_references(
        self, value: Floats, time_s: Floats, ahead_m: Floats, is_code: Flags
    ) -> Trains:
        """Two points more: the free track, and the normative shunt on the entry connection."""

        def extended(points: Floats, free: float, normative: float) -> Floats:
            whole = np.empty((ahead_m.shape[0], ahead_m.shape[1] + 2))
            whole[:, :-2], whole[:, -2], whole[:, -1] = points, free, normative
            return whole

        head_siemens = 1 / value[Unknown.AXLE_OHM]
        normative_siemens = 1 / self.setup.limits.normative_shunt_ohm
        by_point = np.where(is_code, head_siemens / value[Unknown.CODE_AXLE], head_siemens)
        trains = Trains(extended(ahead_m, 0, 0), extended(by_point, 0, normative_siemens))
        if not self.lone:
            body_siemens_m = head_siemens / value[Unknown.AXLE_SPACING_M]
            body_m = extended(value[Unknown.TRAIN_M], 0, 0)
            trains = replace(trains, body_siemens_m=body_siemens_m, body_m=body_m)
        if self.departing:
            gone_m = np.maximum(value[Unknown.DEPARTED_M] + value[Unknown.DEPARTED_M_S] * time_s, 1)
            felt_m = gone_m * (1 + (gone_m / value[Unknown.DEPARTED_REACH_M]) ** 4)
            trains = replace(trains, departed_m=extended(np.minimum(felt_m, 1e5), 1e5, 1e5))
        return trains
