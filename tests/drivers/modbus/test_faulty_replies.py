"""One device that misbehaves. `Polled.poll` fails the test if any value is ever misplaced."""

import random
import time
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polling import device_at, polled
from scripted_modbus import Asked, scripted_bus
from tools import wait_for

from trackwatch.drivers.modbus.frames import FRAME_FINDERS
from trackwatch.drivers.probe import probe
from trackwatch.drivers.readings import Quality
from trackwatch.drivers.spec import ChannelSpec

UNNUMBERED = ["modbus-rtu", "modbus-ascii", "modbus-rtu+tcp", "modbus-ascii+tcp"]
SCHEMES = ["modbus-tcp", *UNNUMBERED]
LOOK_ALIKES = (100, 200, 300, 400)


class Laggard:
    """Answers in order, keeping `behind` replies back until further requests come."""

    def __init__(self, behind):
        self.behind = behind
        self._held = []

    def __call__(self, asked):
        self._held.append(asked.reply())
        due = max(len(self._held) - self.behind, 0)
        replies, self._held = self._held[:due], self._held[due:]
        return b"".join(replies)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_only_reads_are_ever_sent(scheme):
    bits = [ChannelSpec("a", table, n, "bit") for table in ("coil", "discrete") for n in (2, 3)]
    with scripted_bus(scheme) as bus:
        channels = [5, ChannelSpec("a", "holding", 6), *bits]
        probed = probe([device_at(bus.url, channels, timeout_s=30)])
    assert [channel.value for channel in probed] == [1005, 1006, 0, 1, 0, 1]
    assert sorted(asked.function for asked in bus.requests) == [1, 2, 3, 4]


@pytest.mark.parametrize("behind", [1, 3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_late_replies_never_land_on_another_channel(scheme, behind):
    with (
        scripted_bus(scheme, Laggard(behind)) as bus,
        polled(device_at(bus.url, LOOK_ALIKES, timeout_s=0.04)) as device,
    ):
        for _ in range(8):
            assert Quality.GOOD not in device.poll()
        bus.script.behind = 0
        device.until_good()


@pytest.mark.parametrize("scheme", ["modbus-rtu", "modbus-ascii"])
def test_a_late_reply_that_a_marker_overtakes_lands_on_no_other_channel(scheme, monkeypatch):
    held = []

    def overtake(asked):
        if asked.address == 100 and not held:
            held.append(asked.reply())
            return b""
        return held[0] if held and (asked.address, asked.count) == (200, 1) else asked.reply()

    def release(asked):
        bus.script = Asked.reply
        return asked.reply() + held[0]

    monkeypatch.setattr("trackwatch.drivers.modbus.late_replies.AWAITED_S", 600)
    with scripted_bus(scheme) as bus, polled(device_at(bus.url, timeout_s=0.3)) as device:
        device.until_good()
        bus.script = overtake
        device.until_cause("may yet come")
        wait_for(lambda: device.poll() == [Quality.GOOD, Quality.NO_REPLY])
        bus.script = release
        device.until_good()


def test_a_reply_that_never_comes_bars_its_look_alikes_only_for_a_while():
    with scripted_bus("modbus-rtu") as bus, polled(device_at(bus.url)) as device:
        device.until_good()
        bus.script = lambda asked: b""
        device.until_cause("no reply")
        bus.script = Asked.reply
        device.until_good()


def test_a_device_that_is_far_too_slow_gives_nothing_wrong():
    def ponder(asked):
        time.sleep(0.105)
        return asked.reply()

    with (
        scripted_bus("modbus-rtu", ponder) as bus,
        polled(device_at(bus.url, LOOK_ALIKES, timeout_s=0.03)) as device,
    ):
        for _ in range(20):
            device.poll()
        bus.script = Asked.reply
        device.until_good()


@pytest.mark.parametrize("to_marker", [lambda asked: b"", lambda asked: asked.refusal(2)])
def test_a_device_that_takes_only_its_own_reads_recovers_from_a_lost_reply(to_marker):
    with scripted_bus("modbus-rtu", lambda asked: b"") as bus, polled(device_at(bus.url)) as device:
        device.until_cause("no reply in 0.1 s")
        bus.script = lambda asked: asked.reply() if asked.count == 1 else to_marker(asked)
        device.until_good()


def corrupt(asked):
    reply = bytearray(asked.reply())
    reply[-3] ^= 1
    return bytes(reply)


WRONG_IDS = [
    lambda asked: asked.reply(transaction=0),
    lambda asked: asked.reply(transaction=asked.transaction + 1),
    lambda asked: asked.reply(transaction=(asked.transaction - 1) % 0x10000),
    lambda asked: asked.reply(transaction=int.from_bytes(asked.raw[:2], "little")),
]
WRONG_REPLIES = {
    "wrong length": lambda asked: asked.reply(words=[7] * 5),
    "has function 3, not 4": lambda asked: asked.reply(function=3),
    "unit 9 replied": lambda asked: asked.reply(unit=9),
    "cut short": lambda asked: asked.reply()[:-3],
}


@pytest.mark.parametrize(
    ("scheme", "cause", "script"),
    [
        *((scheme, *case) for scheme in SCHEMES for case in WRONG_REPLIES.items()),
        *((scheme, "corrupt", corrupt) for scheme in UNNUMBERED),
        ("modbus-tcp", "wrong length", lambda asked: asked.reply(words=[7])),
        ("modbus-rtu", "wrong length", lambda asked: asked.reply(words=[7])),
        *(("modbus-tcp", "zero_ids=true", script) for script in WRONG_IDS),
        ("modbus-tcp", "not Modbus TCP", lambda asked: b"HTTP/1.1 400 Bad Request\r\n"),
        ("modbus-rtu", "add echo=true", lambda asked: asked.raw + asked.reply()),
        ("modbus-rtu", "add echo=true", lambda asked: b"\0" + asked.raw + asked.reply()),
        ("modbus-ascii", "add echo=true", lambda asked: b"\0" + asked.raw + asked.reply()),
    ],
)
def test_a_wrong_reply_is_named_and_gives_no_value(scheme, cause, script):
    with scripted_bus(scheme, script) as bus, polled(device_at(bus.url, (0, 1, 2))) as device:
        device.until_cause(cause)
        assert device.quality == [Quality.BAD_REPLY] * 3
        bus.script = Asked.reply
        device.until_good()


@pytest.mark.parametrize(
    ("scheme", "option", "script"),
    [
        ("modbus-tcp", "", lambda a: a.reply(words=[7], transaction=0xFFFF) + a.reply()),
        *(("modbus-tcp", "?zero_ids=true", script) for script in WRONG_IDS),
        ("modbus-tcp", "", lambda asked: b"heartbeat" + asked.reply() + b"\0\0"),
        ("modbus-rtu", "&echo=true", lambda asked: b"\0" + asked.raw + b"\0" + asked.reply()),
        ("modbus-rtu", "&echo=true", lambda asked: asked.raw + asked.reply()),
        ("modbus-ascii", "&echo=true", lambda asked: asked.raw + asked.reply()),
        ("modbus-rtu", "", lambda asked: b"\x00\x03\xff" + asked.reply() + b"\x00"),
        ("modbus-rtu", "", lambda asked: asked.reply(unit=9, words=[7]) + asked.reply()),
    ],
)
def test_quirks_cost_no_reading(scheme, option, script):
    with (
        scripted_bus(scheme, script) as bus,
        polled(device_at(bus.url + option, timeout_s=30)) as device,
    ):
        assert device.poll() + device.poll() == [Quality.GOOD] * 4


@pytest.mark.parametrize("scheme", ["modbus-tcp", "modbus-rtu+tcp", "modbus-ascii+tcp"])
@pytest.mark.parametrize("greeting", [b"USR-TCP232-304", bytes(6), b"mac:\x01\x04\xa0\r\n" * 4])
def test_a_converters_greeting_costs_no_reading(scheme, greeting):
    def over_a_slow_line(asked):
        time.sleep(0.05)
        return asked.reply()

    with scripted_bus(scheme, over_a_slow_line) as bus:
        bus.greeting = greeting
        with polled(device_at(bus.url, [100], timeout_s=30)) as device:
            assert device.poll() == [Quality.GOOD]


@settings(derandomize=True, deadline=None)
@given(st.sampled_from([1, 2, 3, 4, 131]), st.integers(1, 3), st.data())
def test_noise_before_an_rtu_reply_never_hides_it(unit, count, data):
    noise = bytes(data.draw(st.lists(st.sampled_from([unit, 0, 3, 4, 255]), max_size=5)))
    reply = Asked("rtu", b"", 1, 0, 0, unit, 4, 0, count).reply(words=[7] * count)
    frame = FRAME_FINDERS["rtu"](noise + reply, lambda *start: start == (unit, reply[1:3]))
    assert (frame.unit, frame.pdu) == (unit, reply[1:-2])


def test_a_stray_byte_that_equals_the_unit_costs_no_reading():
    with (
        scripted_bus("modbus-rtu", lambda asked: bytes([asked.unit]) + asked.reply()) as bus,
        polled(device_at(bus.url, timeout_s=30)) as device,
    ):
        assert device.poll() == [Quality.GOOD] * 2


def test_a_late_tcp_reply_is_blamed_on_the_timeout():
    held = []

    def answer_the_request_before(asked):
        if asked.unit == 1:
            return asked.reply()
        held.append(asked.reply())
        return b"".join(held[-2:-1])

    with scripted_bus("modbus-tcp", answer_the_request_before) as bus:
        devices = [device_at(bus.url, [5], unit, timeout_s=0.3) for unit in (1, 2, 1, 2)]
        causes = [each.cause for each in probe(devices)]
    assert "stale transaction id; timeout_s may be too short" in causes[-1]


@pytest.mark.parametrize("code", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("addresses", [[5], range(8)])
def test_a_passing_refusal_costs_only_its_own_poll(code, addresses):
    with (
        scripted_bus("modbus-rtu") as bus,
        polled(device_at(bus.url, addresses, timeout_s=30)) as device,
    ):
        for _ in range(3):
            bus.script = Asked.reply
            assert not any(device.poll())
            bus.script = lambda asked: asked.refusal(code)
            assert set(device.poll()) == {Quality.REFUSED}
    assert [asked.count for asked in bus.requests] == [len(addresses)] * 6


def test_an_address_that_stops_working_is_found_and_soon_read_again():
    with (
        scripted_bus("modbus-tcp") as bus,
        polled(device_at(bus.url, range(4), timeout_s=30)) as device,
    ):
        device.until_good()
        bus.script = lambda asked: asked.refusal(2) if 2 in asked.addresses else asked.reply()
        device.poll()
        assert device.poll() == [Quality.GOOD, Quality.GOOD, Quality.REFUSED, Quality.GOOD]
        bus.script = Asked.reply
        assert not any(device.poll() + device.poll())
    assert bus.requests[-1].count == 4


def test_an_echo_that_is_also_a_valid_reply_is_not_read_as_data():
    bits = [ChannelSpec("a", "coil", 0x300 + n, "bit") for n in range(24)]
    with scripted_bus("modbus-rtu", lambda asked: asked.raw) as bus:
        probed = probe([device_at(bus.url, bits, timeout_s=30)])
    assert {channel.quality for channel in probed} == {Quality.BAD_REPLY}


def test_the_echo_option_on_a_plain_adapter_is_named():
    with scripted_bus("modbus-rtu") as bus, polled(device_at(bus.url + "&echo=true")) as device:
        device.until_cause("remove echo=true")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_bytes_are_never_a_reading(scheme):
    chance = random.Random(1)
    with (
        scripted_bus(scheme, lambda asked: chance.randbytes(chance.randrange(300))) as bus,
        polled(device_at(bus.url, timeout_s=0.02)) as device,
    ):
        for _ in range(15):
            assert Quality.GOOD not in device.poll()


def test_a_gateway_speaking_for_a_dead_device_is_no_reply():
    with scripted_bus("modbus-tcp", lambda asked: asked.refusal(11)) as bus:
        probed = probe([device_at(bus.url, timeout_s=30)])
    assert {channel.quality for channel in probed} == {Quality.NO_REPLY}


@pytest.mark.parametrize("scheme", ["modbus-tcp", "modbus-rtu+tcp"])
def test_a_silent_socket_is_replaced(scheme):
    with (
        scripted_bus(scheme, lambda asked: asked.reply() * (asked.connection > 1)) as bus,
        polled(device_at(bus.url)) as device,
    ):
        assert device.poll() == [Quality.NO_REPLY] * 2
        device.until_good()


def test_a_connection_closed_by_the_server_costs_no_reading():
    with scripted_bus("modbus-tcp") as bus, polled(device_at(bus.url, timeout_s=30)) as device:
        device.until_good()
        bus.script = lambda asked: asked.reply() if asked.connection > 1 else None
        assert device.poll() == [Quality.GOOD] * 2


@pytest.mark.parametrize("scheme", ["modbus-tcp", "modbus-rtu"])
def test_the_pause_is_kept_between_requests(scheme):
    with scripted_bus(scheme) as bus:
        probe([device_at(bus.url, LOOK_ALIKES, timeout_s=30, pause_s=0.05)])
    gaps_s = [second.time_s - first.time_s for first, second in pairwise(bus.requests)]
    assert len(gaps_s) == 3
    assert min(gaps_s) >= 0.05


def test_a_refused_address_rests_and_its_neighbours_are_joined_when_it_returns(monkeypatch):
    monkeypatch.setattr("trackwatch.drivers.modbus.reader.LONGEST_RETRY_S", 0.3)
    with (
        scripted_bus(
            "modbus-tcp", lambda a: a.refusal(2) if 5 in a.addresses else a.reply()
        ) as bus,
        polled(device_at(bus.url, range(8), timeout_s=30)) as device,
    ):
        assert device.poll() == [Quality.REFUSED if n == 5 else Quality.GOOD for n in range(8)]
        assert device.reader.lasting_cause.startswith("cannot read c5.u_bm: the device refuses")
        refused = next(asked for asked in bus.requests if asked.addresses == range(5, 6))
        bus.requests.clear()
        bus.script = Asked.reply
        device.until_good()
        assert next(a for a in bus.requests if 5 in a.addresses).time_s >= refused.time_s + 0.3
        device.poll()
        assert (bus.requests[-1].count, device.reader.lasting_cause) == (8, None)


@pytest.mark.parametrize("scheme", ["modbus-tcp", "modbus-rtu"])
def test_an_address_that_is_met_with_silence_does_not_shut_out_the_rest(scheme):
    with (
        scripted_bus(scheme, lambda asked: asked.reply() * (asked.address != 100)) as bus,
        polled(device_at(bus.url, LOOK_ALIKES)) as device,
    ):
        wait_for(lambda: device.poll() == [Quality.NO_REPLY] + [Quality.GOOD] * 3)
