"""From the traces of one train to its result."""

import math
from dataclasses import replace

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.passes.calibration import calibration_in_force
from trackwatch.models.passes.coding import LONGEST_CYCLE_S, LONGEST_HOLE_S, Coding, read_coding
from trackwatch.models.passes.decoding import decode
from trackwatch.models.passes.entry import Entry
from trackwatch.models.passes.fit import Fit
from trackwatch.models.passes.fixed import entry_u_bm_v
from trackwatch.models.passes.jointed import jointed_shunt_ohm
from trackwatch.models.passes.model import Unknown
from trackwatch.models.passes.observed import NO_POINTS, code_points
from trackwatch.models.passes.pulses import PulseTrain
from trackwatch.models.passes.readings import longest_hole_s
from trackwatch.models.passes.result import Analysis, Method, PassResult, Reason, Verdict, judge
from trackwatch.models.passes.whole_pass import (
    Current,
    WholePass,
    fit_pass,
    fitted_curves,
    with_running,
)
from trackwatch.models.setup import FIT_VERSION, CircuitSetup

_FEWEST_PULSES = 2
# Beyond this share of the current, the pulses came too late to say anything of use.
_WIDEST_RANDOM = 0.25
# The doubt of a fit that strays from its points is itself in doubt, so less is allowed.
_WIDEST_STRAINED = 0.16
# The code is called absent if half the norm would have shown for longer than its longest gap.
_ABSENT_SHARE, _ABSENT_S = 0.5, 1.0


def analyse(setup: CircuitSetup, entry: Entry) -> Analysis:
    """By the whole-pass fit, or by the fixed method for a circuit that has a `k_per`."""
    coding = read_coding(entry)
    train = None if coding.reason else coding.train
    if train and len(train.pulses) < _FEWEST_PULSES:
        train = None
    result = _with_code(_unmeasured(setup, entry, coding), coding)
    if setup.circuit.jointless:
        code = code_points(train, entry.release_s) if train and not setup.k_per else NO_POINTS
        whole = fit_pass(setup, entry, coding, code)
    else:
        whole = WholePass(Reason.JOINTED)
        result = replace(result, shunt_ohm=jointed_shunt_ohm(setup, entry, coding.direction))
    if whole.fits:
        result = with_running(result, whole.fits, setup.circuit.receiver.release_v)
    if train:
        result = _measured(result, setup, train, whole)
    else:
        result = replace(result, reason=_why_no_pulses(setup, entry, coding, whole))
    return Analysis(result, fitted_curves(whole, entry.release_s))


def _unmeasured(setup: CircuitSetup, entry: Entry, coding: Coding) -> PassResult:
    return PassResult(
        circuit=setup.name,
        time_s=entry.release_s,
        method=Method.FIT if setup.k_per is None else Method.FIXED,
        verdict=Verdict.NOT_MEASURED,
        norm_a=setup.limits.als_min_a,
        direction=coding.direction,
        fit_version=FIT_VERSION,
    )


def _with_code(result: PassResult, coding: Coding) -> PassResult:
    if coding.train is None or coding.reason is Reason.SLOW_CHANNEL:
        return result
    code = decode(coding.train)
    return replace(
        result,
        code=code.colour,
        transmitter=code.transmitter,
        pulse_s=code.pulse_s,
        first_gap_s=code.first_gap_s,
        long_gap_s=code.long_gap_s,
        timing_resolution_s=code.resolution_s,
    )


def _measured(
    result: PassResult, setup: CircuitSetup, train: PulseTrain, whole: WholePass
) -> PassResult:
    u_bm_v, spread_v = entry_u_bm_v(train.pulses)
    result = replace(result, u_bm_v=u_bm_v)
    if setup.k_per is not None:
        current = Current(u_bm_v * setup.k_per, spread_v / u_bm_v, setup.tolerances.k_per)
        return _judged(replace(result, k_per=setup.k_per), setup, current)
    if whole.current is None:
        return replace(result, reason=whole.reason)
    if whole.current.random > (_WIDEST_STRAINED if whole.strained else _WIDEST_RANDOM):
        return replace(result, reason=Reason.POOR_FIT if whole.strained else Reason.TOO_FEW_PULSES)
    return _judged(replace(result, k_per=whole.current.amperes / u_bm_v), setup, whole.current)


def _judged(result: PassResult, setup: CircuitSetup, current: Current) -> PassResult:
    """A calibration corrects the current, and its uncertainty replaces that of the parts."""
    if calibration := calibration_in_force(setup, result.direction, result.time_s):
        current = Current(
            current.amperes * calibration.factor, current.random, calibration.uncertainty
        )
        result = replace(
            result, calibration_factor=calibration.factor, calibration_time_s=calibration.time_s
        )
    uncertainty_a = current.amperes * math.hypot(current.random, current.lasting)
    return replace(
        result,
        verdict=judge(current.amperes, uncertainty_a, setup.limits),
        als_current_a=current.amperes,
        als_uncertainty_a=uncertainty_a,
        als_random_a=current.amperes * current.random,
    )


def _why_no_pulses(setup: CircuitSetup, entry: Entry, coding: Coding, whole: WholePass) -> Reason:
    train = coding.train
    if whole.reason is Reason.JOINTED:
        return Reason.JOINTED
    if coding.reason or train is None:
        return coding.reason or Reason.NOT_WIRED
    if whole.fit is None and setup.k_per is None:
        return whole.reason or Reason.POOR_FIT
    stop_s = min(coding.start_s + LONGEST_CYCLE_S, coding.stop_s)
    silent = np.count_nonzero(train.envelope.values > train.threshold) <= 2 and not train.pulses
    if not silent or longest_hole_s(train.envelope, coding.start_s, stop_s) > LONGEST_HOLE_S / 3:
        return Reason.TOO_FEW_PULSES
    time_s = train.envelope.time_s
    least_v = _ABSENT_SHARE * _pulse_at_norm_v(setup, whole.fit, time_s - entry.release_s)
    shown_s = time_s[least_v > train.threshold]
    proven = shown_s.size and np.ptp(shown_s) >= _ABSENT_S
    return Reason.NO_CODE if proven else Reason.TOO_FEW_PULSES


def _pulse_at_norm_v(setup: CircuitSetup, fit: Fit | None, time_s: Floats) -> Floats:
    """How tall a pulse of the least allowed current would be, at times after the release."""
    norm_a = setup.limits.als_min_a
    shape = fit.curve_v(time_s, code=True) if fit else np.ones_like(time_s)
    if fit and setup.k_per is None:
        return shape * norm_a / math.exp(fit.unknowns[Unknown.CURRENT_A])
    return np.asarray(shape / shape.max(initial=1e-12) * norm_a / (setup.k_per or math.inf))
