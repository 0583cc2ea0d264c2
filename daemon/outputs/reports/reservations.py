"""What a signer should know that the verdicts do not say. Each has a phrase `reservation.KEY`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from trackwatch.daemon.outputs.reports.facts import CircuitFacts, DirectionFacts, Facts
from trackwatch.daemon.store.calibrations import CalibrationState
from trackwatch.models.compliance import OUTSIDE, Ground
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.passes.result import Verdict, Witness

# report.toml and docs/report.md put these figures into words.
_WELL_MONITORED = 0.9
_RECENT_S = 14 * 86_400


@dataclass(frozen=True)
class Reservation:
    """`circuits` gives for each name a count of passes to print beside it, or None."""

    key: str
    circuits: Mapping[str, int | None]


# A check gives a count of passes, or only whether the reservation holds.
_Check: TypeAlias = Callable[[Facts, CircuitFacts, DirectionFacts], int | bool]


def _is_long_ago(facts: Facts, _: CircuitFacts, each: DirectionFacts) -> bool:
    end_s = min(facts.made_s, facts.period.stop_s)
    return each.last_measured_s is not None and end_s - each.last_measured_s > _RECENT_S


def _unwired_passes(_: Facts, circuit: CircuitFacts, __: DirectionFacts) -> int:
    return circuit.passes_not_measured - sum(
        each.passes_not_measured for each in circuit.directions
    )


def _has_void_calibration(_: Facts, circuit: CircuitFacts, each: DirectionFacts) -> bool:
    """Whether the last calibration made by the end of the period is void."""
    standing = [found.record for found in each.measurements if found.counts]
    return circuit.in_site_file and bool(standing) and standing[-1].state is CalibrationState.VOID


def _protocol_has(*verdicts: Verdict) -> _Check:
    return lambda _, circuit, __: any(line.verdict in verdicts for line in circuit.protocol)


# These matter only where the verdict is ok.
_ON_AN_OK: dict[str, _Check] = {
    "strays": lambda _, __, each: each.passes_outside_norm,
    "on_track_only": lambda _, __, each: each.decision.ground is Ground.ON_TRACK,
    "long_ago": _is_long_ago,
    "thinly_monitored": lambda _, circuit, __: circuit.monitored_share < _WELL_MONITORED,
    "seldom_measured": lambda _, __, each: each.passes_not_measured > each.passes_measured > 0,
    "unwired": lambda *row: _unwired_passes(*row) > 0,
    "wet": lambda _, __, each: each.is_low_when_wet,
    "low_norm": lambda facts, _, each: any(norm < facts.traction_norm_a for norm in each.norms_a),
}
_ON_ANY_VERDICT: dict[str, _Check] = {
    "unwitnessed": lambda _, __, each: each.witness is Witness.NONE,
    "witness_disagreed": lambda _, __, each: each.witnesses[Witness.DISAGREES],
    "bond_not_excluded": lambda _, __, each: each.passes_bond_not_excluded,
    "void_calibration": _has_void_calibration,
    "withdrawn_calibration": lambda _, __, each: each.passes_in_doubt,
    "zone_outside": lambda _, __, each: each.zone_is_outside,
    "first_gap_outside": lambda _, __, each: each.first_gap_is_outside,
    "protocol_outside": _protocol_has(*OUTSIDE),
    "protocol_unproven": _protocol_has(Verdict.UNCERTAIN, Verdict.NOT_MEASURED),
}


def reservations(facts: Facts) -> Iterator[Reservation]:
    if any(tally.kind is Kind.STORE_DAMAGED for tally in facts.alarms):
        yield Reservation("store_damaged", {})
    if facts.reanalyses:
        yield Reservation("reanalysed", dict.fromkeys(each.circuit for each in facts.reanalyses))
    passed = [row for row in facts.rows if row[1].decision.verdict is Verdict.OK]
    for checks, rows in ((_ON_AN_OK, passed), (_ON_ANY_VERDICT, facts.rows)):
        for key, check in checks.items():
            circuits: dict[str, int | None] = {}
            for circuit, each in rows:
                if (found := check(facts, circuit, each)) is True:
                    circuits[circuit.name] = None
                elif found:
                    circuits[circuit.name] = (circuits.get(circuit.name) or 0) + found
            if circuits:
                yield Reservation(key, circuits)
