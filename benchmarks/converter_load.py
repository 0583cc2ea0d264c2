"""What raw converters cost: the whole daemon beside a bare script, and the replay of a capture.

make benchmark NAME=converter_load ARGS="[SECONDS] [PART...]"
The parts are live and replay. The senders' CPU time is not counted.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
from daemons import daemon, http_json
from scipy.signal import butter, sosfilt
from signal_mixtures import keyed, sine, times
from tools import TRACKWATCH, free_port, running

from trackwatch.daemon.inputs.captures.wav import wav_header
from trackwatch.drivers.pcm.samples import FORMATS

RATE_HZ, CIRCUITS, PACKET_S, BLOCK_S = 4000, 100, 0.02, 0.25
CARRIERS_HZ = (420, 480, 580, 720, 780)
FULL_SCALES = {
    "u_receiver": "v = 4",
    "u_bm": "v = 150",
    "code_relay": "v = 30",
    "u_code": "v = 150",
    "i_code": "a = 0.5",
}
WARM_UP_S = 12
# Name another release's command in this variable to measure that one.
PROGRAM = os.environ.get("TRACKWATCH_PROGRAM", TRACKWATCH)


def idle_second(circuits: int, signals: int, size: int) -> bytes:
    """Tones, hum and noise, as samples of `size` bytes. The second repeats without a seam."""
    time_s, rng = times(1, RATE_HZ)[:, None], np.random.default_rng(0)
    shares = rng.normal(0, 1e-4, (RATE_HZ, circuits, signals))
    tones = keyed(time_s, np.resize(CARRIERS_HZ, circuits), 8, 1)
    shares[..., 0] += 0.2 * tones
    shares[..., 1] += 0.003 * tones + sine(time_s, 50, 0.001)
    whole = np.rint(shares * 2**31).astype("<i4").reshape(-1, 1)
    return whole.view(np.uint8)[:, 4 - size :].tobytes()


def site_text(urls: list[str], circuits: int, signals: int, size: int) -> str:
    lines = ['[post]\nname = "Load"\ntimezone = "UTC"\ntraction = "dc"']
    for device, url in enumerate(urls):
        names = [f"{device}-{at}P" for at in range(circuits)]
        lines += [
            f'[[circuit]]\nname = "{name}"\ncarrier_hz = {hz}\nlength_m = 500\n'
            "feed_cable_km = 2\nrelay_cable_km = 2\ngenerator_v = 6"
            for name, hz in zip(names, np.resize(CARRIERS_HZ, circuits), strict=True)
        ]
        lines.append(
            f'[[device]]\nname = "adc{device}"\nurl = "{url}"\nrate_hz = {RATE_HZ}\n'
            f'inputs = {circuits * signals}\nformat = "s{8 * size}le"\n[device.channels]'
        )
        wires = [(name, *signal) for name in names for signal in [*FULL_SCALES.items()][:signals]]
        lines += [
            f'"{name}.{signal}" = {{ input = {at}, full_scale_{scale} }}'
            for at, (name, signal, scale) in enumerate(wires, 1)
        ]
    return "\n".join(lines) + "\n"


@contextmanager
def converter(second: bytes):
    """Yields a port that sends `second` over and over, in real time, to every connection."""
    size = round(len(second) * PACKET_S)

    def send(client: socket.socket) -> None:
        start_s = time.monotonic()
        with client, suppress(OSError):
            for packet in range(10**9):
                time.sleep(max(start_s + (packet + 1) * PACKET_S - time.monotonic(), 0))
                client.sendall(second[packet * size % len(second) :][:size])

    def serve() -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=send, args=listener.accept()[:1], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]


def bare(together: int, inputs: int, size: int, *ports: int) -> None:
    """A user's own script: one fourth-order filter and an RMS on each input.

    It filters `together` inputs in one call: either one, or all of a converter's.
    """
    sections = butter(2, (465, 495), "bandpass", fs=RATE_HZ, output="sos")
    streams = [socket.create_connection(("127.0.0.1", port)) for port in ports]
    states = [np.zeros((len(sections), 2, inputs)) for _ in ports]
    while True:
        for at, stream in enumerate(streams):
            data = stream.recv(round(BLOCK_S * RATE_HZ) * inputs * size, socket.MSG_WAITALL)
            samples = np.frombuffer(data, f"<i{size}").reshape(-1, inputs)
            for first in range(0, inputs, together):
                part = np.s_[..., first : first + together]
                band, states[at][part] = sosfilt(sections, samples[part], 0, states[at][part])
                np.sqrt(np.mean(band**2, axis=0))


def cpu_s(pid: int) -> float:
    family = [process := psutil.Process(pid), *process.children(recursive=True)]
    return sum(sum(each.cpu_times()[:2]) for each in family)


def live(folder: Path, devices: int, size: int, seconds: float) -> None:
    """All run at the same time, so that they meet the same load on the computer."""
    circuits, port = CIRCUITS // devices, free_port()
    with ExitStack() as stack:
        second = idle_second(circuits, 3, size)
        ports = [stack.enter_context(converter(second)) for _ in range(devices)]
        text = site_text([f"pcm+tcp://127.0.0.1:{each}" for each in ports], circuits, 3, size)
        (site := folder / "site.toml").write_text(f'{text}[web]\nlisten = "127.0.0.1:{port}"')
        ours = stack.enter_context(
            daemon("run", site, program=PROGRAM, stderr=subprocess.DEVNULL)
        ).process
        pids = [ours.pid]
        for together in (1, 3 * circuits):
            script = running(sys.executable, __file__, "bare", together, 3 * circuits, size, *ports)
            pids.append(stack.enter_context(script).pid)
        http_json(port, "/api/circuits")
        time.sleep(WARM_UP_S)
        before_s = np.array([cpu_s(pid) for pid in pids])
        time.sleep(seconds)
        daemon_s, singly_s, at_once_s = [cpu_s(pid) for pid in pids] - before_s
        free = sum(each["state"] == "free" for each in http_json(port, "/api/circuits"))
    print(
        f"{devices} converters of {3 * circuits} inputs, {8 * size} bits: "
        f"daemon {daemon_s / seconds:.3f} of a core, with {free} of {CIRCUITS} circuits free; "
        f"{daemon_s / singly_s:.2f} times a script that filters each input in turn, "
        f"{daemon_s / at_once_s:.2f} times one that filters all in one call",
        flush=True,
    )


def replay(folder: Path, minutes: int) -> None:
    second, capture, site = idle_second(4, 5, 3), folder / "capture.wav", folder / "site.toml"
    site.write_text(site_text(["alsa://hw:1,0"], 4, 5, 3))
    with capture.open("wb") as file:
        file.write(wav_header(FORMATS["s24le"], 20, RATE_HZ, datetime.now(UTC), "adc0"))
        file.writelines([second] * 60 * minutes)
    process = subprocess.Popen([TRACKWATCH, "replay", site, capture], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    print(
        f"{minutes} minutes of 20 inputs, 24 bits: "
        f"{60 * minutes / (usage.ru_utime + usage.ru_stime):.0f} times faster than recorded, "
        f"in {usage.ru_maxrss / 1000:.0f} MB"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["bare"]:
        bare(*map(int, sys.argv[2:]))
    length_s = float(sys.argv[1]) if len(sys.argv) > 1 else 60
    parts = sys.argv[2:] or ["live", "replay"]
    for count, sample_size in ((2, 2), (2, 4), (10, 2)) if "live" in parts else ():
        with tempfile.TemporaryDirectory() as scratch:
            live(Path(scratch), count, sample_size, length_s)
    for length in (5, 60) if "replay" in parts else ():
        with tempfile.TemporaryDirectory() as scratch:
            replay(Path(scratch), length)
