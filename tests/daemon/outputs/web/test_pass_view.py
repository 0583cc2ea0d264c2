"""A pass with its sent code, its witness and the usual approach."""

from dataclasses import replace

import numpy as np
import pytest
from browser import open_page
from playwright.sync_api import expect
from sample_records import T0, a_pass
from served_post import served_post

from trackwatch.models.circuit import Direction
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.result import BondPlace, Witness
from trackwatch.models.setup import Signal

DAY_S = 86_400


def approaching(time_s, speed_kmh, free_v=0.6, **changes):
    """The level falls evenly over the last 100 m before the release, and 100 m after it."""
    at_s = np.arange(-1000, 400) / 50
    volts = free_v * np.clip(0.5 - at_s * speed_kmh / 3.6 / 200, 0, 1)
    record = a_pass(time_s=time_s, speed_kmh=speed_kmh, **changes)
    return replace(record, traces={Signal.U_RECEIVER: Trace(time_s + at_s, volts)})


def test_the_usual_approach_is_of_30_days_in_one_direction_at_this_trains_speed(post):
    post.add_passes(approaching(T0, 72, free_v=0.4), approaching(T0 - DAY_S, 40))
    assert post.get("/api/passes/1/usual").json is None
    post.add_passes(
        approaching(T0 - 2 * DAY_S, 50),
        approaching(T0 - 29 * DAY_S, 110),
        approaching(T0 - 31 * DAY_S, 60, free_v=3),
        approaching(T0 + 60, 60, free_v=3),
        approaching(T0 - 60, 60, free_v=3, direction=Direction.REVERSE),
    )
    usual = post.get("/api/passes/1/usual").json
    assert (usual["count"], usual["at_same_speed"]) == (3, True)
    for name in ("low_v", "median_v", "high_v"):
        volts = np.interp([-6, -2.5, 0, 2], usual["time_s"], usual[name])
        assert volts == pytest.approx([0.6, 0.45, 0.3, 0.18], abs=1e-3)
    assert post.get("/api/passes/99/usual").json["code"] == "no_pass"


def test_a_branched_circuit_shows_its_receivers_the_sent_code_and_the_witness(browser, tmp_path):
    record = approaching(
        T0,
        60,
        als_wet_a=2.2,
        als_wet_uncertainty_a=0.3,
        measured_from="u_code,i_code",
        witness=Witness.DISAGREES,
        witnessed_by="i_code",
        bond_ohm=0.25,
        bond_place=BondPlace.RAILS,
        bond_at_m=120.0,
    )
    trace = record.traces[Signal.U_RECEIVER]
    sent = dict.fromkeys([Signal.U_CODE, Signal.I_CODE], trace)
    traces = record.traces | sent | {Signal.U_RECEIVER_2: trace}
    with served_post(tmp_path, ["7P"], extra="jointless = false\nbranches = [[120, 80]]\n") as post:
        post.branches_v[0] = 0.456
        post.add_passes(replace(record, traces=traces, fitted=sent))
        post.add_passes(*(approaching(T0 - at * DAY_S, 50) for at in (1, 2, 3)))
        with open_page(browser, f"{post.address}#/pass?id=1") as page:
            for words in (
                "wettest ballast of the design: 2.20 ± 0.30 A",
                "Measured from: sent code voltage, sent code current.",
                "The witness disagrees",
                "in the rails, about 120 m from the feed",
                "resistance is 0.25 Ω",
                "Receiver 2, on a branch, V",
                "Passes used: 3",
            ):
                expect(page.locator("main")).to_contain_text(words)
            expect(page.locator(".canvas .line.fit")).to_have_count(2)
            expect(page.locator(".canvas .band")).to_have_count(1)
            page.get_by_role("link", name="7P").click()
            expect(page.locator(".facts")).to_contain_text("Receiver 2, on a branch0.456 V")
        assert post.get("/api/circuits").json[0]["u_receiver_2_v"] == 0.456
