"""A post on the bench: one circuit, whose registers a test sets in a libmodbus server."""

import csv
import json
import time

import numpy as np

FREE_MV = 600
K_PER = 47.3
# 3 October 2026, 04:00 UTC.
START_S = 1_791_000_000


def site_file(folder, url, *, name="7P", relay_url=None, extra=""):
    """With `relay_url`, the code relay comes from a second, slower device."""

    def channel(signal, table, address, scale=None):
        scaled = f', type = "uint16", scale = {scale}' if scale else ""
        key = json.dumps(f"{name}.{signal}", ensure_ascii=False)
        return f'{key} = {{ table = "{table}", address = {address}{scaled} }}'

    def device(device_name, device_url, poll_hz):
        keys = f'name = "{device_name}"\nurl = "{device_url}"\nunit = 1\npoll_hz = {poll_hz}'
        return f"[[device]]\n{keys}\ntimeout_s = 1\n[device.channels]"

    lines = [
        '[post]\nname = "Bench"\ntimezone = "Europe/Kyiv"\ntraction = "dc"\ndata_dir = "data"',
        "summary_s = 1",
        f"[[circuit]]\nname = {json.dumps(name, ensure_ascii=False)}\nk_per = {K_PER}",
        "carrier_hz = 480\nlength_m = 500\nfeed_cable_km = 2.4\nrelay_cable_km = 2.0",
        "generator_v = 6.5",
        device("adc1", url, 50),
        channel("u_receiver", "input", 0, 0.001),
        channel("u_bm", "input", 1, 0.001),
        device("relays", relay_url, 20) if relay_url else "",
        channel("code_relay", "discrete", 0),
        extra,
    ]
    path = folder / "site.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def run_train(server, pulse_mv, relay_server=None):
    """The previous section's code, then a standing shunt with this circuit's, then a free track."""
    relays = relay_server or server

    def send_code(receiver_mv, top_mv, cycles):
        for _ in range(cycles):
            for length_s, u_bm_mv in ((0.38, top_mv), (0.12, 0), (0.38, top_mv), (0.72, 0)):
                server.set("input", 0, receiver_mv, u_bm_mv)
                time.sleep(length_s)

    send_code(FREE_MV, 65_000, 1)
    server.set("input", 0, 50, 0)
    time.sleep(0.3)
    relays.set("discrete", 0, 1)
    time.sleep(0.3)
    send_code(50, pulse_mv, 3)
    relays.set("discrete", 0, 0)
    server.set("input", 0, FREE_MV, 0)


def recording(
    path, pulse_v, start_s=START_S, signals=("u_receiver", "u_bm", "code_relay"), hz=50, name="7P"
):
    """A standing shunt from 20 s to 32 s, after the previous section's 66 V code."""
    time_s = np.arange(0, 50, 1 / hz)
    pulse = np.isin(np.digitize(time_s % 1.6, [0.38, 0.5, 0.88]), [0, 2])
    relay = (time_s >= 20.6) & (time_s < 32)
    columns = {
        "u_receiver": np.where((time_s >= 20) & (time_s < 32), 0.05, 0.6),
        "u_bm": pulse * np.where(time_s < 20, 66, relay * pulse_v),
        "code_relay": relay * 1,
    }
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *(f"{name}.{signal}" for signal in signals)])
        writer.writerows(zip(time_s + start_s, *(columns[name] for name in signals), strict=True))
    return path
