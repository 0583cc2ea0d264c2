import gzip
import os
import struct
import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_streams import alsa_plugin
from scipy.io import wavfile
from tools import program

from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.reader import open_capture, survey_file
from trackwatch.daemon.inputs.captures.wav import wav_header
from trackwatch.daemon.simulator.waveforms import encoded
from trackwatch.drivers.pcm.samples import FORMATS

SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, (501, 3)).astype(np.float32)


def read(path):
    with open_capture(path) as capture:
        ((values, clipped),) = capture.blocks
    return capture, values, np.zeros(values.shape, bool) if clipped is None else clipped


@pytest.fixture
def wav(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, SAMPLES)
    return tmp_path / "a.wav"


@pytest.mark.parametrize(
    ("options", "step"),
    [
        ("-b 8 -e unsigned", 2**-7),
        ("-b 16 -e signed", 2**-15),
        ("-b 16 -e signed -B -t wavpcm", 2**-15),
        ("-b 24 -e signed", 2**-23),
        ("-b 24 -e signed -t wavpcm", 2**-23),
        ("-b 32 -e signed", 2**-23),
        ("-b 32 -e float", 2**-23),
        ("-b 64 -e float", 2**-23),
    ],
)
def test_what_sox_writes(wav, options, step):
    output = wav.with_name("b.wav")
    subprocess.run([program("sox", "sox"), "-D", wav, *options.split(), output], check=True)
    capture, values, clipped = read(output)
    assert (capture.rate_hz, capture.warnings, clipped.any()) == (8000, [], False)
    np.testing.assert_allclose(values, SAMPLES, atol=step)


def test_compression_is_named(wav):
    subprocess.run([program("sox", "sox"), wav, "-e", "a-law", wav.with_name("b.wav")], check=True)
    with pytest.raises(InputError, match=r"b\.wav: the samples are compressed \(A-law\)"):
        read(wav.with_name("b.wav"))


def test_notes_before_and_after_the_samples_and_a_gzip_archive(wav):
    data, note = wav.read_bytes(), b"LIST\x03\0\0\0abc\0"
    wav.write_bytes(gzip.compress(data[:12] + note + data[12:] + 3 * note))
    assert np.array_equal(read(wav)[1], SAMPLES)


@pytest.mark.parametrize("length", [0, 0xFFFFFFFF])
def test_a_recorder_that_never_wrote_the_length(wav, length):
    head, _, body = wav.read_bytes().partition(b"data")
    wav.write_bytes(head + b"data" + struct.pack("<I", length) + body[4:])
    capture, values, _ = read(wav)
    assert (len(values), capture.warnings) == (501, [])


def test_rf64_has_its_length_elsewhere(wav):
    head, _, body = wav.read_bytes().partition(b"data")
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, 500 * 12, 500, 0)
    wav.write_bytes(b"RF64" + head[4:12] + sizes + head[12:] + b"data\xff\xff\xff\xff" + body[4:])
    assert np.array_equal(read(wav)[1], SAMPLES[:500])


def test_cut_short_in_the_middle_of_a_frame(wav):
    wav.write_bytes(wav.read_bytes()[:-17])
    capture, values, _ = read(wav)
    assert np.array_equal(values, SAMPLES[:499])
    assert capture.warnings == ["the file is cut short: it holds 499 of its 501 samples"]


@pytest.mark.parametrize(
    ("size", "cause"),
    [(0, "the file is empty"), (8, "header is cut short"), (30, "ends before"), (58, "no samples")],
)
def test_nothing_to_read(wav, size, cause):
    wav.write_bytes(wav.read_bytes()[:size])
    with pytest.raises(InputError, match=cause):
        survey_file(wav, 1)


@pytest.mark.parametrize(
    "limits", [np.uint8([0, 255, 254]), np.int16([-32768, 32767, 32766]), np.float32([-1, 1, 1.5])]
)
def test_clipping(wav, limits):
    wavfile.write(wav, 8000, limits)
    assert read(wav)[2].ravel().tolist() == [True, True, False]


@settings(derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 70), st.integers(0, 255), min_size=1, max_size=4))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.wav"
    wavfile.write(path, 8000, SAMPLES)
    path.write_bytes(bytes(damage.get(at, byte) for at, byte in enumerate(path.read_bytes())))
    try:
        outcome = str(survey_file(path, 1).path)
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(str(path))


@pytest.mark.parametrize(("name", "bits"), [("S24_LE", 24), ("S32_LE", 32), ("S16_LE", 16)])
@pytest.mark.parametrize("extends_sign", [True, False])
def test_what_arecord_writes(tmp_path, name, bits, extends_sign):
    tone = 0.5 * np.sin(np.arange(8000) * 0.7)
    counts = np.rint(tone * 2 ** (bits - 1)).astype(int) & (-1 if extends_sign else 2**bits - 1)
    counts.astype("<i2" if bits == 16 else "<i4").tofile(raw := tmp_path / "raw")
    command = ["arecord", "-qD", "bench", "-f", name, "-r8000", "-d1", tmp_path / "a.wav"]
    subprocess.run(command, env=os.environ | alsa_plugin(tmp_path, raw), check=True)
    np.testing.assert_allclose(read(tmp_path / "a.wav")[1][:, 0], tone, atol=2**-15)


def handmade(path, order, counts, bits, extension=b""):
    size, codec = counts.itemsize, 0xFFFE if extension else 1
    layout = struct.pack(f"{order}HHIIHH", codec, 1, 8000, 8000 * size, size, bits) + extension
    data = counts.astype(f"{order}i{size}").tobytes()
    body = b"".join(
        name + struct.pack(f"{order}I", len(part)) + part
        for name, part in ((b"fmt ", layout), (b"data", data))
    )
    path.write_bytes((b"RIFF" if order == "<" else b"RIFX") + b"\0\0\0\0WAVE" + body)
    return read(path)


def test_fewer_bits_at_the_top_stay_there_however_quiet(wav):
    _, values, _ = handmade(wav, "<", np.int32([256, -512, 0]), 24)
    assert values.ravel().tolist() == [2**-23, -(2**-22), 0]


def test_24_bits_at_the_bottom_clip_at_their_own_limit(wav):
    _, _, clipped = handmade(wav, "<", np.int32([2**23 - 1, -(2**23), 2**23 - 2]), 24)
    assert clipped.ravel().tolist() == [True, True, False]


@pytest.mark.parametrize("codec", [b"\0\0\0\1", b"\0\1\0\0", b"\1\0\0\0"])
def test_big_endian_extensible(wav, codec):
    extension = struct.pack(">HHI", 22, 32, 4) + codec + bytes.fromhex("00000010800000aa00389b71")
    _, values, _ = handmade(wav, ">", np.int32([2**30, -(2**29)]), 32, extension)
    assert values.ravel().tolist() == [0.5, -0.25]


@pytest.mark.parametrize("name", FORMATS)
def test_what_record_writes_is_read_back(wav, name):
    start, data = datetime(2026, 10, 3, 4, 0, 1, 250, UTC), encoded(SAMPLES * 1.0, FORMATS[name])
    wav.write_bytes(wav_header(FORMATS[name], 3, 4000, start, "АЦП 1") + data)
    capture, values, _ = read(wav)
    assert (capture.start, capture.device, capture.rate_hz) == (start, "АЦП 1", 4000)
    np.testing.assert_allclose(values, SAMPLES, atol=2**-7 if name == "u8" else 2**-15)
