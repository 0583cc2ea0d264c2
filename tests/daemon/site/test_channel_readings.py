"""Relays in registers, and numbers that no signal can have, read from libmodbus."""

import copy
import pickle
import string
import struct

import pytest
from libmodbus import libmodbus_server
from polling import running_buses
from site_files import BARE, DEVICE, RECEIVER, load, problems
from tools import wait_for

from trackwatch.drivers.causes import Cause, in_language, phrases
from trackwatch.drivers.encoding import decode, encode
from trackwatch.drivers.probe import probe


@pytest.fixture(scope="module")
def server():
    with libmodbus_server() as server:
        yield server


def site_text(signal, keys, url="modbus-tcp://127.0.0.1:5020"):
    device = DEVICE.replace("modbus-tcp://127.0.0.1:5020", url) + "timeout_s = 30\n"
    return f'{BARE}{device}{RECEIVER}"7P.{signal}" = {{ table = "holding", address = 0, {keys} }}\n'


def read(folder, server, signal, keys, *registers):
    server.set("holding", 0, *registers)
    return probe(load(folder, site_text(signal, keys, server.url)).devices)[1]


def float32(value):
    return struct.unpack(">HH", struct.pack(">f", value))


@pytest.mark.parametrize(
    ("keys", "registers", "reading"),
    [
        ("bit = 3", [520], 1),
        ("bit = 0", [520], 0),
        ('bit = 9, type = "bit", invert = true', [520], 0),
        ('bit = 15, type = "int16"', [0x8000], 1),
        ('bit = 16, type = "uint32", order = "CDAB"', [0, 1], 1),
        ('bit = 0, order = "BADC"', [0x0100], 1),
        ("bit = 0, invalid = [0xFFFF], invert = true", [0xFFFF], None),
        ("invert = true", [0], 1),
        ("invert = true", [520], None),
        ('type = "uint16"', [2], None),
        ('type = "uint16"', [0xFF00], 1),
        ('type = "int16"', [0xFFFF], 1),
        ("scale = 0.001", [24_000], 24),
        ("scale = 0.001, threshold_v = 12", [3000], 0),
        ("scale = 0.001, threshold_v = 12, invert = true", [3000], 1),
        ('type = "float32"', float32(-24), None),
        ('type = "float32", invert = true', float32(9.9e37), None),
    ],
)
def test_a_relay_is_read_rightly_or_not_at_all(tmp_path, server, keys, registers, reading):
    probed = read(tmp_path, server, "code_relay", keys, *registers)
    assert (probed.value, probed.cause is None) == (reading, reading is not None)
    for state in (0, 1):
        assert decode(probed.channel, encode(probed.channel, state)) == state


@pytest.mark.parametrize(
    ("signal", "keys", "cause"),
    [
        ("code_relay", "bit = 16", "a uint16 has bits 0 to 15, not 16"),
        ("code_relay", 'bit = 1, type = "float32"', "not of a float32"),
        ("code_relay", "bit = 1, threshold_v = 2", "not both"),
        ("code_relay", 'type = "bit"', "give its number as `bit`"),
        ("u_bm", "bit = 0", "bit: is only for a code relay"),
        ("u_bm", "invert = true", "invert: is only for a code relay"),
    ],
)
def test_a_slip_in_a_relays_keys(tmp_path, signal, keys, cause):
    [problem] = problems(tmp_path, site_text(signal, keys))
    assert cause in problem


def test_relays_share_a_register_only_by_different_bits(tmp_path):
    def both(keys):
        other = f'"7P.code_relay_reverse" = {{ table = "holding", address = 0{keys} }}'
        return site_text("code_relay", "bit = 3") + other

    assert load(tmp_path, both(", bit = 4")).devices
    for keys in (", bit = 3", ""):
        assert "both read holding 0" in problems(tmp_path, both(keys))[0]


@pytest.mark.parametrize(
    ("signal", "value", "is_possible"),
    [
        *(("u_bm", mark, False) for mark in (9.9e37, -9999, 999.9, -1)),
        ("u_bm", 250, True),
        ("u_bm", -0.0078125, True),
        ("u_generator", 6500, False),
        ("i_code", 0.0625, True),
        ("i_code", 62.5, False),
    ],
)
def test_a_number_that_cannot_exist_is_no_reading(tmp_path, server, signal, value, is_possible):
    probed = read(tmp_path, server, signal, 'type = "float32"', *float32(value))
    assert probed.value == (value if is_possible else None)
    assert is_possible or "this signal can only be from" in probed.cause


def test_a_running_bus_tells_why_a_channel_stays_invalid(tmp_path, server, monkeypatch):
    monkeypatch.setattr("trackwatch.drivers.poller.OFFLINE_AFTER_S", 0.1)
    server.set("holding", 0, 520)
    [device] = load(tmp_path, site_text("code_relay", "scale = 1", server.url)).devices
    with running_buses(device) as running:
        cause = wait_for(lambda: running.health(device).cause)
        server.set("holding", 0, 1)
        wait_for(lambda: running.health(device).cause is None)
    assert cause.startswith("cannot read 7P.code_relay: the register holds 520")
    assert in_language(cause, "uk").startswith("не вдається прочитати 7P.code_relay: регістр")


def test_a_cause_has_three_languages_and_survives_copying():
    for phrase in phrases().values():
        fields = [
            {part[1] for part in string.Formatter().parse(t)} - {None} for t in phrase.values()
        ]
        assert list(phrase) == ["en", "uk", "ru"]
        assert fields[0] == fields[1] == fields[2]
    cause = Cause("channel_unread", channel="{7P}", reason=Cause("no_reply", timeout_s=0.3))
    for same in (copy.deepcopy(cause), pickle.loads(pickle.dumps(cause))):
        assert same == "cannot read {7P}: no reply in 0.3 s"
        assert in_language(same, "ru") == "не удаётся прочитать {7P}: нет ответа за 0,3 с"
