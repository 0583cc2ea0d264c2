"""Slow faults: the free level against its limits, the ballast behind it, and the generator."""

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.diagnosis.delays import Delay, Findings, was_regulated
from trackwatch.models.diagnosis.finding import Evidence, Finding, Kind, number_in
from trackwatch.models.watch.design import Design, free_level_v, greatest_level_v, least_level_v
from trackwatch.models.watch.free_level import FreeLevels
from trackwatch.models.watch.ticks import RECEIVER, Tick

# Parts within their tolerances move the wet level against the dry one by less than this.
_MODEL_ERROR = 0.05
_LEAST_SINKING = 0.1
_BALLASTS_OHM_KM = np.geomspace(0.01, 50, 60)
# A generator that is this far off its stated voltage from the start may only have a poor meter.
_GENERATOR_OFFSET = 0.03


class LevelCheck:
    def __init__(self, design: Design, free: FreeLevels, findings: Findings) -> None:
        self._design, self._findings, self._free = design, findings, free
        self._least_v = design.each(least_level_v)
        self._greatest_v = np.array(
            list(map(greatest_level_v, design.setups, design.dry_v, design.branch.tolist()))
        )
        self._modelled_v = design.wet_v * np.clip(
            self._least_v / design.wet_v, 1 - 2 * _MODEL_ERROR, 1 - _MODEL_ERROR
        )
        self._flooded_v = np.full(design.count, np.nan)
        self._low, self._high, self._ballast = (
            Delay(kind, findings, design.level_delay_s, design.clear_delay_s)
            for kind in (Kind.LEVEL_LOW, Kind.LEVEL_HIGH, Kind.BALLAST_LOW)
        )

    def restore_ballast(self, circuit: int, state: Finding) -> None:
        if state.present and not was_regulated(self._design, circuit, state.evidence):
            self._flooded_v[circuit] = number_in(state.evidence, "limit_v")
            self._free.driest_v[circuit] = number_in(state.evidence, "dry_v")

    def judge(self, tick: Tick) -> None:
        """A train can lower the level but hardly raise it, so a high one needs no believing."""
        level_v, believed, deadband = (
            tick.mean_v[RECEIVER],
            self._free.believed,
            self._design.deadband,
        )
        good = level_v >= (1 + deadband) * self._least_v
        self._low.judge(
            tick.stop_s,
            believed & (level_v < self._least_v),
            good,
            (level_v >= self._least_v) & ~good,
            lambda receiver: self._low_evidence(receiver, level_v[receiver]),
        )
        bad = level_v > self._greatest_v
        good = believed & (level_v <= (1 - deadband) * self._greatest_v)
        self._high.judge(
            tick.stop_s,
            bad,
            good,
            believed & ~bad & ~good,
            lambda receiver: self._high_evidence(receiver, level_v[receiver]),
        )
        self._judge_ballast(tick.stop_s, level_v / np.minimum(self._free.supply, 1))

    def _judge_ballast(self, time_s: float, level_v: Floats) -> None:
        """The level has sunk slowly, from the circuit's own best to under the model's worst."""
        design, free, present = self._design, self._free, self._findings.present
        # The driest level yet proves how high the circuit's own curve lies, at least. It may never
        # have been dry, so the model counts too, the more where the level is low in any case.
        proven_v = design.wet_v * free.driest_v / design.dry_v
        limit_v = np.maximum((1 - _MODEL_ERROR) * proven_v, self._modelled_v)
        limit_v = np.minimum(limit_v, (1 - _LEAST_SINKING) * free.driest_v)
        # An open fault keeps its limit, or a long flood would become the circuit's usual state.
        kept = present[Kind.BALLAST_LOW] & (self._flooded_v > 0)
        limit_v = self._flooded_v = np.where(kept, self._flooded_v, limit_v)
        # A circuit has one ballast, which its main receiver is enough to show.
        level_v = np.where(design.branch == 0, level_v, np.nan)
        bad = free.believed & (level_v < limit_v)
        if bad.any():
            bad &= ~present[Kind.BOND_FAULT]
            for receiver in np.flatnonzero(bad & ~kept & design.has_neighbour.any(axis=0)).tolist():
                bad[receiver] = free.neighbours_sank(receiver, level_v[receiver]) is not False
        good = level_v >= (1 + design.deadband) * limit_v
        self._ballast.judge(
            time_s,
            bad,
            good,
            (level_v >= limit_v) & ~good,
            lambda receiver: self._ballast_evidence(receiver, level_v[receiver]),
        )

    def _low_evidence(self, receiver: int, level_v: float) -> Evidence:
        evidence: dict[str, float | str] = {"level_v": level_v, "limit_v": self._least_v[receiver]}
        if self._findings.present[Kind.BOND_FAULT][receiver]:
            evidence["cause"] = "bond"
        elif (
            self._free.supply[receiver] < 1 - self._design.setups[receiver].triggers.generator_drift
        ):
            evidence["cause"] = "generator"
        elif (sank := self._free.neighbours_sank(receiver, level_v)) is not None:
            evidence["cause"] = "together" if sank else "alone"
        return evidence

    def _high_evidence(self, receiver: int, level_v: float) -> Evidence:
        evidence = {"level_v": level_v, "limit_v": self._greatest_v[receiver]}
        drift = self._design.setups[receiver].triggers.generator_drift
        return evidence | (
            {"cause": "generator"} if self._free.supply[receiver] > 1 + drift else {}
        )

    def _ballast_evidence(self, receiver: int, level_v: float) -> Evidence:
        setup = self._design.setups[receiver]
        scale = self._flooded_v[receiver] / (1 - _MODEL_ERROR) / self._design.wet_v[receiver]
        levels_v = max(scale, 1) * free_level_v(setup, _BALLASTS_OHM_KM)
        evidence: dict[str, float | str] = {
            "ballast_ohm_km": float(np.interp(level_v, levels_v, _BALLASTS_OHM_KM)),
            "limit_ohm_km": setup.limits.ballast_min_ohm_km,
            "level_v": level_v,
            "limit_v": self._flooded_v[receiver],
            "dry_v": self._free.driest_v[receiver],
            "stated_generator_v": setup.circuit.generator_v,
        }
        if self._free.neighbours_sank(receiver, level_v):
            evidence["cause"] = "together"
        return evidence


class GeneratorCheck:
    def __init__(self, design: Design, findings: Findings) -> None:
        self._design = design
        self._drift = design.each(lambda setup: setup.triggers.generator_drift)
        self._usual_v = np.full(design.count, np.nan)
        self._delay = Delay(
            Kind.GENERATOR_DRIFT, findings, design.level_delay_s, design.clear_delay_s
        )

    def restore(self, circuit: int, state: Finding) -> None:
        self._usual_v[circuit] = number_in(state.evidence, "usual_v")
        self._usual_v = self._near_stated(self._usual_v)

    def judge(self, time_s: float, volts: Floats) -> None:
        volts = np.where(self._design.branch == 0, volts, np.nan)
        if (new := np.isnan(self._usual_v) & (volts >= 0)).any():
            self._usual_v = np.where(new, self._near_stated(volts), self._usual_v)
        drift = np.abs(volts / self._usual_v - 1)
        # Half the deadband, as the whole would take up half the room on each side.
        bad, good = drift > self._drift, drift <= self._drift - self._design.deadband / 2
        self._delay.judge(
            time_s,
            bad,
            good,
            (drift <= self._drift) & ~good,
            lambda receiver: self._evidence(receiver, volts[receiver]),
        )

    def _near_stated(self, volts: Floats) -> Floats:
        stated_v = self._design.generator_v
        return np.clip(
            volts, (1 - _GENERATOR_OFFSET) * stated_v, (1 + _GENERATOR_OFFSET) * stated_v
        )

    def _evidence(self, receiver: int, volts: float) -> Evidence:
        usual_v = self._usual_v[receiver]
        limit_v = usual_v * (1 + np.copysign(self._drift[receiver], volts - usual_v))
        return {"generator_v": volts, "usual_v": usual_v, "limit_v": limit_v}
