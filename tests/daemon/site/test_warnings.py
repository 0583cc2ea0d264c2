import pytest
import site_files
from site_files import DEVICE, RECEIVER, RELAY, U_BM, load

from trackwatch.daemon.site.survey import survey_site
from trackwatch.daemon.site.warnings import find_warnings

# Regulated for the line as built, whose transformers lose about an eighth of the tone.
BARE, CIRCUIT, WIRED = (
    text.replace("6.5", "7.8") for text in (site_files.BARE, site_files.CIRCUIT, site_files.WIRED)
)
SERIAL = WIRED.replace("modbus-tcp://127.0.0.1:5020", "modbus-rtu:///dev/ttyS9?baud=9600")
MILLIVOLTS = WIRED.replace('type = "float32"', "scale = 0.01")
JOINTED = BARE + "jointless = false\n" + DEVICE + RECEIVER
U_CODE = '"7P.u_code" = { table = "input", address = 1, scale = 0.01 }\n'
I_CODE = '"7P.i_code" = { table = "input", address = 2, scale = 0.00001 }\n'
NEXT = (
    '"9P.u_receiver" = { table = "input", address = 5, scale = 0.001 }\n'
    + (U_BM + RELAY.replace("0", "1")).replace("7P", "9P")
    + CIRCUIT.replace("7P", "9P").replace("7.8", "8.5")
)


def polled(text, hz):
    return text.replace(DEVICE, f"{DEVICE}poll_hz = {hz}\n")


def circuit(name, keys=""):
    return CIRCUIT.replace("7P", name).replace("7.8", "8.5") + keys


CASES = [
    (BARE, []),
    (WIRED, []),
    (polled(WIRED, 20), []),
    (MILLIVOLTS, []),
    (BARE + "jointless = false\nk_per = 1\n", []),
    (SERIAL, ["bus_overloaded"]),
    (WIRED + DEVICE.replace("adc1", "spare"), ["device_unused"]),
    (WIRED + NEXT, ["addresses_overlap"]),
    (WIRED.replace("7.8", '8.5\nrelay_neighbour = "9P"') + NEXT + 'relay_neighbour = "7P"', []),
    (JOINTED + U_BM + RELAY, ["als_unmeasurable"]),
    (JOINTED + U_CODE + RELAY, ["als_weakly_witnessed"]),
    (JOINTED + U_CODE + I_CODE + RELAY, []),
    (JOINTED + U_CODE + I_CODE.replace("0.00001", "0.01") + RELAY, ["channel_coarse"]),
    (JOINTED + U_CODE.replace("0.01", "0.001") + I_CODE + RELAY, ["channel_narrow"]),
    (polled(JOINTED + U_CODE + I_CODE, 13), ["channel_slow"] * 2),
    (polled(JOINTED + U_CODE + I_CODE, 14), []),
    (WIRED.replace("7.8", "15\nbranches = [[400, 50]]"), ["branch_unwatched"]),
    (BARE + "als_hz = 25\ncode_v = 100\n", ["mode_failed"]),
    (BARE + circuit("7Р"), ["names_alike"]),
    (
        BARE.replace("7.8", "8.5")
        + 'feed_neighbour = "A"\n'
        + circuit("A", 'feed_neighbour = "B"\nrelay_neighbour = "C"\n')
        + circuit("B")
        + circuit("C"),
        ["neighbours_disagree"],
    ),
    (BARE + '[influxdb]\nurl = "http://127.0.0.1"\ntoken_file = "absent"', ["token_missing"]),
    (WIRED.replace(RELAY, ""), ["als_unmeasurable"]),
    (WIRED.replace(U_BM, ""), ["als_unmeasurable"]),
    (BARE + "jointless = false\n", []),
    (polled(BARE + DEVICE + RECEIVER, 2), ["als_unmeasurable"]),
    (polled(BARE + DEVICE + RECEIVER, 0.1), ["als_unmeasurable", "channel_slow"]),
    (polled(WIRED, 5), ["channel_slow"] * 3),
    (polled(WIRED, 5).replace(BARE, BARE + "k_per = 1\n"), ["channel_slow"] * 2),
    (WIRED.replace(", scale = 0.001", ""), ["channel_coarse"]),
    (MILLIVOLTS.replace(BARE, BARE + "k_per = 47.3\n"), ["channel_coarse"]),
    (site_files.BARE, ["mode_failed"]),
    (BARE + "code_v = 40\n", ["mode_failed"]),
    (BARE + "generator_max_va = 2\n", ["mode_failed"]),
    (BARE.replace("7.8", "60"), ["mode_failed", "mode_failed", "zone_outside_limits"]),
    (BARE + "zone_max_m = 30\n", ["zone_outside_limits"]),
]


@pytest.mark.parametrize(("text", "kinds"), CASES, ids=[" ".join(kinds) for _, kinds in CASES])
def test_an_oddity_loads_and_draws_its_warning(tmp_path, text, kinds):
    assert [warning.kind for warning in find_warnings(survey_site(load(tmp_path, text)))] == kinds
