"""A post with a plain ADC: its site file, the samples of a simulated pass, and their sender."""

import socket
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from scipy.io import wavfile
from signal_mixtures import keyed, sine, times
from site_files import BARE
from tools import program

from trackwatch.daemon.inputs.captures.wav import wav_header
from trackwatch.daemon.simulator.meters import IDEAL_METERS
from trackwatch.daemon.simulator.scene import Scene
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.simulator.trains import Axles, Motion, Train
from trackwatch.daemon.site.streams import ConverterMeters
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.drivers.pcm.stream import StreamDecoder
from trackwatch.models.setup import Signal

RATE_HZ = 8000
FULL_SCALE_V = np.array([4, 100, 30])
CHANNELS = """
"7P.u_receiver" = { input = 1, full_scale_v = 4 }
"7P.u_bm" = { input = 2, full_scale_v = 100 }
"7P.code_relay" = { input = 3, full_scale_v = 30, threshold_v = 12 }
"""


def stream_site(url="pcm+tcp://127.0.0.1:5100", keys="", channels=CHANNELS):
    keys = keys or f"rate_hz = {RATE_HZ}\ninputs = 3"
    return f'{BARE}[[device]]\nname = "adc"\nurl = "{url}"\n{keys}\n[device.channels]{channels}'


def as_bytes(volts):
    return (
        np.clip(np.rint(volts / FULL_SCALE_V * 2**15), -(2**15), 2**15 - 1).astype("<i2").tobytes()
    )


def steady_volts(seconds, receiver_v=0.6, u_bm_v=2.0):
    """The sine on U_BM reads as it is for 1.4 s, and then as nothing, since it is hum."""
    time_s = times(seconds, RATE_HZ)
    relay_v = np.full(time_s.size, 24.0)
    return np.column_stack([keyed(time_s, 480, 8, receiver_v), sine(time_s, 50, u_bm_v), relay_v])


def assert_steady_readings(rows):
    tone_v, code_v, relay = np.transpose(rows)
    np.testing.assert_allclose(tone_v, 0.6, rtol=0.01)
    assert (np.minimum(code_v, np.abs(code_v - 2)) < 0.02).all()
    assert (relay == 1).all()


def pass_volts(scene):
    """The scene as a plain ADC sees it: with a neighbour's tone, harmonics and noise."""
    circuit, rng = scene.circuit, np.random.default_rng(scene.seed)
    time_s = scene.start_s + times(scene.end_s - scene.start_s, RATE_HZ)
    signals = (Signal.U_RECEIVER, Signal.U_BM, Signal.CODE_RELAY)
    levels = Simulation(replace(scene, meters=IDEAL_METERS)).sample(time_s[::8], signals)
    tone_v, code_v, relay = (np.repeat(levels[signal], 8)[: time_s.size] for signal in signals)
    neighbour_hz = {420: 480, 480: 420, 580: 480, 720: 780, 780: 720}[circuit.carrier_hz]
    tones = keyed(time_s, circuit.carrier_hz + 0.8, 8, tone_v)
    tones += keyed(time_s, neighbour_hz, 12, 0.7 * tone_v, 1.0, 0.3)
    harmonics = sum(sine(time_s, 49.97 * order, 0.02, order) for order in (6, 9, 10, 12, 15))
    u_bm = sine(time_s, circuit.als_hz - 0.03, code_v) + 0.5 * tones + harmonics
    volts = np.column_stack([tones + harmonics + sine(time_s, 49.97, 0.2), u_bm, 24 * relay])
    return volts + rng.normal(0, [0.005, 0.02, 0.1], volts.shape)


def write_wav(path, volts, start=None):
    """With a `start` the file is stamped, as `record` does it."""
    data = as_bytes(volts)
    if start:
        path.write_bytes(wav_header(FORMATS["s16le"], 3, RATE_HZ, start, "adc", len(data)) + data)
    else:
        wavfile.write(path, RATE_HZ, np.frombuffer(data, "<i2").reshape(-1, 3))
    return path


def one_pass(setup):
    """A scene of 14 s, in which a train with a current of 3 A enters after 7 s."""
    train = Train(Axles.train(np.random.default_rng(1)), Motion.steady(10, 90))
    return Scene(setup, 14, (train,), als_current_a=3.0, seed=1)


def alsa_plugin(folder, samples):
    """The environment in which `arecord` reads the ALSA device "bench" from this file."""
    program("arecord", "alsa-utils")
    (config := folder / "asound.conf").write_text(
        f'pcm.bench {{ type file slave.pcm {{ type null }} file "/dev/null" infile "{samples}" }}'
    )
    return {"ALSA_CONFIG_PATH": str(config)}


def received(device, setups, arrivals, end_s):
    """The blocks and health that come of (time, bytes or cause) arrivals, on a made-up clock."""
    decoder, blocks, due_s = StreamDecoder(device, ConverterMeters(device, setups), 0.0), [], 0.25
    for now_s, data in [*arrivals, (end_s, None)]:
        while due_s <= now_s:
            blocks.append(decoder.take_block(due_s))
            due_s += 0.25
        if isinstance(data, bytes):
            decoder.take(data, now_s)
        elif data:
            decoder.interrupt(data, starts_anew=data == "closed")
    return blocks, decoder.health()


def paced(data, start_s=0.0, pace=1.0, size=1001, frame_size=6):
    """Arrivals in pieces that end in the middle of frames."""
    bytes_per_s = pace * RATE_HZ * frame_size
    return [
        (start_s + (at + size) / bytes_per_s, data[at : at + size])
        for at in range(0, len(data), size)
    ]


def send_in_time(write, data, stop, **pacing):
    for due_s, piece in paced(data, time.monotonic(), **pacing):
        if stop.wait(max(due_s - time.monotonic(), 0)):
            return
        write(piece)


@contextmanager
def sender(work):
    """Runs `work(stop)` in a thread for as long as the block lasts."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(60)


@contextmanager
def adc_server(*connections, hang=False, gate=None, **pacing):
    """Yields a URL. Each connection gets the next bytes in real time; then it closes, or hangs.

    Nothing is served until the event `gate` is set.
    """

    def serve(stop):
        while gate and not gate.wait(0.05) and not stop.is_set():
            pass
        for data in connections:
            while not stop.is_set():
                with suppress(TimeoutError):
                    clients.append(listener.accept()[0])
                    with suppress(OSError):
                        send_in_time(clients[-1].sendall, data, stop, **pacing)
                    if not hang:
                        clients[-1].close()
                    break

    clients = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.1)
        with sender(serve):
            yield f"pcm+tcp://127.0.0.1:{listener.getsockname()[1]}"
    for client in clients:
        client.close()
