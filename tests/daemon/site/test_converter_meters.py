"""A converter's meters on a whole post: every signal, and inputs that have changed places."""

import numpy as np
import pytest
from sample_streams import stream_site
from signal_mixtures import keyed, pulses, sine, times, timing_s
from site_files import load

from trackwatch.daemon.inputs.captures.inputs import hear_inputs
from trackwatch.daemon.service.device_findings import DeviceWatch
from trackwatch.daemon.site.streams import ConverterMeters
from trackwatch.drivers.readings import DeviceHealth

RATE_HZ = 2000
TIME_S = times(4, RATE_HZ)
CARRIERS_HZ = (420, 420, 580, 580, 780)
SIGNALS = {"u_receiver": 4, "u_bm": 100, "code_relay": 30}
GREEN = pulses(TIME_S, timing_s(("kptsh-5", "green")))


def post(folder, channels, inputs):
    circuits = "".join(
        f'[[circuit]]\nname = "{at}"\ncarrier_hz = {hz}\nlength_m = 500\nfeed_cable_km = 2\n'
        "relay_cable_km = 2\ngenerator_v = 6\njointless = false\nbranches = [[100, 80]]\n"
        for at, hz in enumerate(CARRIERS_HZ)
    )
    keys = f'rate_hz = {RATE_HZ}\ninputs = {inputs}\nformat = "f64le"'
    head, _, device = stream_site(keys=keys, channels=channels).partition("[[device]]")
    site = load(folder, f"{head.partition('[[circuit]]')[0]}{circuits}[[device]]{device}")
    return site.devices[0], site.circuits


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    wires = [(at, *signal) for at in range(5) for signal in SIGNALS.items()]
    channels = "".join(
        f'\n"{at}.{signal}" = {{ input = {number}, full_scale_v = {volts} }}'
        for number, (at, signal, volts) in enumerate(wires, 1)
    )
    return post(tmp_path_factory.mktemp("line"), channels, 15)


def shares(occupied=(), leak=0.0):
    """Circuit n reads 0.6 + n / 10 V. Circuits 1 and 2, and 3 and 4, hear `leak` of each other."""
    own = [keyed(TIME_S, hz, 8, 0.6 + at / 10, at) for at, hz in enumerate(CARRIERS_HZ)]
    own = [0.05 * tone if at in occupied else tone for at, tone in enumerate(own)]
    columns = []
    for at, other in enumerate((None, 2, 1, 4, 3)):
        tones = own[at] + (leak * own[other] if other else 0)
        columns += [tones / 4, 0.6 * tones / 100, np.full(TIME_S.size, 0.8 * (at in occupied))]
    return np.column_stack(columns).astype(np.float32)


def exchanged(first, second):
    order = np.arange(15)
    order[[first, second]] = second, first
    return order


def assert_true_or_missing(values):
    """A reading may have begun to sink just before the change, but never as far as the release."""
    shares_of_own = values[:, ::3] / (0.6 + np.arange(5) / 10)
    assert not (np.abs(shares_of_own - 0.9) > 0.15).any()


@pytest.mark.parametrize("leak", [0, 0.5])
@pytest.mark.parametrize(
    "order", [exchanged(3, 6), exchanged(0, 12), exchanged(3, 4), *range(1, 15)]
)
def test_inputs_that_change_places_in_mid_stream_and_come_back(line, order, leak):
    order = np.roll(np.arange(15), order) if isinstance(order, int) else order
    meters, right = ConverterMeters(*line), shares(leak=leak)
    _, before = meters.push(right[:3001], None)
    assert meters.swapped() == ("", "")
    _, wrong = meters.push(np.roll(right, -3001, axis=0)[:, order], None)
    assert all(meters.swapped())
    _, after = meters.push(np.roll(right, -3001, axis=0), None)
    assert meters.swapped() == ("", "")
    assert_true_or_missing(np.vstack([before, wrong, after]))
    assert not np.isnan(after[-1]).any()


def test_inputs_that_are_swapped_from_the_start_spoil_only_their_carriers(line):
    meters = ConverterMeters(*line)
    _, values = meters.push(shares()[:, exchanged(3, 6)], None)
    assert meters.swapped() == ("4, 7", "0, 1, 2, 3")
    assert np.isnan(values[:, :12]).all()
    assert values[:, 12] == pytest.approx(1, rel=0.02)
    # Trains hide the evidence, and a restart of the stream does not forget it.
    meters.restart()
    assert np.isnan(meters.push(shares(range(5))[:, exchanged(3, 6)], None)[1][:, :12]).all()


def test_a_neighbours_tone_under_a_train_is_no_swap(line):
    meters, rng = ConverterMeters(*line), np.random.default_rng(0)
    meters.push(shares(leak=0.7), None)
    for _ in range(40):
        samples = shares(np.flatnonzero(rng.integers(2, size=5)), leak=0.7)[:RATE_HZ]
        assert not np.isnan(meters.push(samples, None)[1]).any()


def test_the_sending_end_and_a_branch(tmp_path):
    channels = "".join(f'\n"{at}.u_receiver" = {{ input = {at + 1} }}' for at in range(5))
    channels += """
        "0.u_receiver_2" = { input = 6, full_scale_v = 2 }
        "0.u_code" = { input = 7, full_scale_v = 100 }
        "0.u_bm_reverse" = { input = 7, full_scale_v = 100 }
        "0.i_code_reverse" = { input = 8, full_scale_a = 0.5 }
    """
    samples = np.zeros((TIME_S.size, 8), np.float32)
    tone, code = keyed(TIME_S, 420, 8, 1), sine(TIME_S, 50, GREEN)
    samples[:, 5:] = np.column_stack([0.3 * tone, 0.6 * code + 0.05 * tone, 0.1 * code + tone / 9])
    _, values = ConverterMeters(*post(tmp_path, channels, 8)).push(samples, None)
    assert np.quantile(values[:, 5:], 0.8, axis=0) == pytest.approx([0.6, 60, 60, 0.05], rel=0.01)


def test_what_probe_hears_on_each_input(line):
    device, _ = line
    meters, samples = ConverterMeters(*line), shares([4])[:, exchanged(3, 6)].astype(np.float64)
    samples[:, 1] += sine(TIME_S, 50, 0.02 * GREEN) + sine(TIME_S, 50.02, 0.004, 1)
    samples[:, 4] += sine(TIME_S, 25, 0.02 * GREEN)
    samples[:, 7] = np.clip(sine(TIME_S, 50, 0.8), -1, 1)
    samples[:, 8], samples[:, 12] = samples[:, 0], 0
    heard = list(hear_inputs(device, samples.tobytes(), meters.selections, meters.setups))
    wrong = {each.number: each.remarks[-1] for each in heard if each.fits is False}
    assert wrong.keys() == {4, 5, 7, 8, 9}
    assert "580 Hz, not 420 Hz" in wrong[4]
    assert "at 25 Hz, and als_hz is 50" in wrong[5]
    assert "clipped" in wrong[8]
    assert (heard[0].fits, heard[1].fits, heard[12].fits) == (True, True, None)
    assert heard[0].headroom_db == pytest.approx(13.5, abs=0.2)
    assert (heard[1].heard.als.rms, heard[1].hum_rms) == pytest.approx((2, 0.4), rel=0.03)


def test_the_daemon_reports_a_swap_once_and_keeps_it_while_the_order_is_unknown():
    watch, present = DeviceWatch(10), []
    for inputs in (None, "4, 7", "4, 7", None, "", ""):
        found = watch.follow([DeviceHealth("adc", "bus", swapped_inputs=inputs)], 0)
        present.append([each.present for each in found if each.kind == "inputs_swapped"])
    assert present == [[], [True], [], [], [False], []]
