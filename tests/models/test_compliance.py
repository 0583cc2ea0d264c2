import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackwatch.models.compliance import (
    Evidence,
    FaultPeriod,
    Ground,
    PassVerdicts,
    Recovery,
    TrackVerdict,
    decide,
    find_recovery,
    median_current_a,
    worst,
)
from trackwatch.models.passes.result import Verdict

# One letter is one pass. "!" is doubtful with its best estimate under the norm.
VERDICTS = {".": "ok", "L": "low", "H": "high", "?": "uncertain", "!": "uncertain"}
REASONS = {"-": "poor_fit", "x": "no_code", "w": "not_wired"}
# One letter is one measurement on the track. A space is a time with no train.
ON_TRACK = {"T": Verdict.OK, "l": Verdict.LOW, "h": Verdict.HIGH, "t": Verdict.UNCERTAIN}
GOOD = "." * 150
DAY_S = 86_400


def evidence(letters, every_s=600.0, faults=()):
    timed = [(every_s * index, letter) for index, letter in enumerate(letters)]
    passes = [(time_s, each) for time_s, each in timed if each in VERDICTS | REASONS]
    verdicts = PassVerdicts(
        np.array([time_s for time_s, _ in passes], dtype=float),
        np.array([VERDICTS.get(each, "not_measured") for _, each in passes], dtype=str),
        np.array([REASONS.get(each, "") for _, each in passes], dtype=str),
        np.array([each == "!" for _, each in passes], dtype=bool),
    )
    on_track = [TrackVerdict(time_s, ON_TRACK[each]) for time_s, each in timed if each in ON_TRACK]
    return Evidence(0, every_s * len(letters), verdicts, on_track, faults)


def decision(letters, every_s=600.0, faults=()):
    return decide(evidence(letters, every_s, faults))


@pytest.mark.parametrize(
    ("verdict", "cases"),
    {
        "not_measured": ["", "---", "xx"],
        "low": ["L", "L?", "LL.", "LLL", "L--L--L", f"{GOOD}L.L.L{GOOD}", f"{GOOD}LLL", "HHHLLL"],
        "high": ["H", f"{GOOD}HHH{GOOD}"],
        "uncertain": [
            *(
                GOOD + "-" * 30,
                "?",
                "?" * 300,
                "L.",
                "..L",
                "...?",
                "?" * 50 + "L",
                "....L" * 4,
                "...?" * 50,
            ),
            *(f"{GOOD}{dip}{GOOD}" for dip in ("LL", "???", "L?L", "xxx", "L.L..L...L....L")),
        ],
        "ok": [".", "-.-", "....?", "....L", f"L{GOOD}", f"{GOOD}L.L{GOOD}", f"{GOOD}?x"],
    }.items(),
)
def test_the_rule(verdict, cases):
    assert {case: decision(case).verdict for case in cases} == dict.fromkeys(cases, verdict)


@pytest.mark.parametrize(
    ("expected", "cases"),
    {
        "uncertain unmeasured_end": ["...---", "...www", f"..{' ' * 40}-", "..T---", "T -------"],
        "uncertain unmeasured_run": ["..-------..", "--------..", f".{' ' * 9}---."],
        "uncertain too_many_doubts": ["T!!", "Tx", "..??Txxx"],
        "uncertain on_track": ["t", "....t...."],
        "low on_track": ["l", f"{GOOD}l", f"l{GOOD}T", "HHHl"],
        "low confirmed": ["LLLT", "TLLL"],
        "high on_track": ["...h"],
        "ok on_track": ["T", "tT", "wwwwwTwwwwwwwww", "..--------T", "???T???", "xxxT"],
        "ok within_norm": ["..--", "..------..", f"...{' ' * 80}", "....T....!"],
    }.items(),
)
def test_the_rule_with_an_event_a_day(expected, cases):
    found = {case: decision(case, DAY_S) for case in cases}
    words = {case: f"{each.verdict} {each.ground}" for case, each in found.items()}
    assert words == dict.fromkeys(cases, expected)


@pytest.mark.parametrize(
    ("letters", "days", "monitor", "ground"),
    [
        ("....T", (4.5, np.inf), False, "open_fault"),
        (".....", (1, 4), False, "within_norm"),
        (".    ", (2, np.inf), True, "signals_lost"),
        (".    ", (4.5, np.inf), True, "within_norm"),
        (f".{' ' * 9}.", (1, 9), True, "signals_lost"),
        (f".{' ' * 9}T", (1, 9), True, "on_track"),
        ("." * 20, (1, 19), True, "within_norm"),
    ],
)
def test_faults(letters, days, monitor, ground):
    fault = FaultPeriod("any", days[0] * DAY_S, days[1] * DAY_S, monitor)
    assert decision(letters, DAY_S, [fault]).ground == ground


@pytest.mark.parametrize(
    ("letters", "expected"),
    [
        ("LLL?...", Recovery(4, False)),
        ("LLL...T", Recovery(3, True)),
        ("lT", Recovery(1, True)),
        ("Ll...", Recovery(2, False)),
        ("...l...", None),
        ("...l...T", Recovery(7, True)),
        ("LLL...LLL....", Recovery(9, False)),
        *((letters, None) for letters in ("LLL", "LLL..", "LLL...l", "LLLT!!!", "LLL...xxx")),
    ],
)
def test_recovery(letters, expected):
    assert find_recovery(evidence(letters, every_s=1), Verdict.LOW) == expected


@settings(derandomize=True, deadline=None)
@given(st.text("....LH?!-xwTt ", max_size=30), st.sampled_from(["l", "-" * 9, "xxx"]))
def test_no_past_makes_a_bad_end_ok(before, end):
    assert decision(before + end, DAY_S).verdict is not Verdict.OK


def test_two_low_passes_decide_on_a_quiet_circuit():
    passes = f"{GOOD}LL{GOOD}"
    assert decision(passes, every_s=3599).verdict is Verdict.UNCERTAIN
    assert decision(passes, every_s=3600).verdict is Verdict.LOW


def test_a_decision_names_the_dip_and_not_the_strays():
    found = decision(f"L{'.' * 9}LL.L{'.' * 9}L", every_s=1)
    assert (found.ground, found.passes, found.first_s, found.last_s) == (
        Ground.CONFIRMED,
        3,
        10,
        13,
    )


@settings(derandomize=True, deadline=None)
@given(st.text(".....LH?-x", max_size=40), st.text(".....LH?-x", max_size=40))
def test_nothing_before_or_after_undoes_a_dip(before, after):
    assert decision(f"{before}LLL{after}").verdict is Verdict.LOW


@settings(derandomize=True, deadline=None)
@given(st.text("........L?", min_size=1, max_size=40), st.data())
def test_a_worse_pass_never_makes_a_circuit_ok(passes, data):
    index = data.draw(st.integers(0, len(passes) - 1))
    worse = passes[:index] + {".": "?"}.get(passes[index], "L") + passes[index + 1 :]
    assert decision(passes).verdict is Verdict.OK or decision(worse).verdict is not Verdict.OK


def test_an_unmeasured_direction_keeps_a_circuit_from_passing():
    assert worst([Verdict.OK, Verdict.NOT_MEASURED]) is Verdict.NOT_MEASURED
    assert worst([Verdict.NOT_MEASURED, Verdict.LOW]) is Verdict.LOW


@pytest.mark.parametrize(
    ("count", "random_a", "expected_a"), [(1, 0.3, 0.5), (10_000, 0.3, 0.4), (10_000, np.nan, 0.5)]
)
def test_tolerance_does_not_average_down(count, random_a, expected_a):
    columns = (np.full(count, value) for value in (2.4, 0.5, random_a))
    assert median_current_a(*columns) == pytest.approx((2.4, expected_a), abs=1e-4)
