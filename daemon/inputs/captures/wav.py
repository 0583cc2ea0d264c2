"""WAV and RF64 files. They are read from front to back, so a pipe or a gzip archive serves too."""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from trackwatch.daemon.common.files.source import Source
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.capture import BLOCK_BYTES, Capture, Channel, cut_short
from trackwatch.drivers.pcm.samples import SampleFormat, Shares
from trackwatch.models.arrays import Flags

BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SIZES = {_INTEGER: (1, 2, 3, 4), _FLOAT: (4, 8)}
_CODECS = {2: "ADPCM", 6: "A-law", 7: "µ-law", 0x11: "ADPCM", 0x31: "GSM", 0x55: "MP3"}
_UNKNOWN_LENGTH = 0xFFFFFFFF
# What recorders write in place of a length that they do not know yet, and may never put right.
_UNKNOWN_LENGTHS = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, _UNKNOWN_LENGTH)
_LONGEST_DESCRIPTION = 1024
# `record` notes the device and the time of the first sample in these fields of the INFO list.
_TITLE, _DATE = b"INAM", b"ICRD"


def read_wav(source: Source) -> Capture:
    path, stream = source.path, source.stream
    head = stream.read(12)
    if head[8:] != b"WAVE":
        raise InputError(f"{path}: this is not a WAV file, or its header is cut short")
    order = BYTE_ORDERS[head[:4]]
    chunks, length = _chunks_before_data(source, order)
    stated, count, rate_hz = _describe(path, chunks.get(b"fmt ", b""), order)
    if length == _UNKNOWN_LENGTH and len(sizes := chunks.get(b"ds64", b"")) >= 16:
        length = int.from_bytes(sizes[8:16], "little") or length
    frame_size = stated.size * count
    declared = None if length in _UNKNOWN_LENGTHS else length // frame_size
    warnings: list[str] = []

    def blocks() -> Iterator[tuple[Shares, Flags | None]]:
        found, most, sample_format = 0, math.inf if declared is None else declared, None
        while wanted := int(min(BLOCK_BYTES // frame_size or 1, most - found)):
            data = stream.read(wanted * frame_size)
            if not (frames := len(data) // frame_size):
                break
            found, data = found + frames, data[: frames * frame_size]
            sample_format = sample_format or _aligned(stated, data)
            shares = (sample_format or stated).decode(data, count)
            yield shares, (sample_format or stated).clipped(shares)
        if declared and found < declared:
            warnings.append(cut_short(found, declared))

    start, device = _stamp(chunks.get(b"LIST", b""), order)
    channels = (Channel(),) * count
    return Capture(rate_hz, channels, blocks(), source.share_read, warnings, False, start, device)


def wav_header(
    sample_format: SampleFormat,
    count: int,
    rate_hz: float,
    start: datetime,
    device: str,
    data_bytes: int | None = None,
) -> bytes:
    """All that comes before the samples. Its size is the same once `data_bytes` is known."""
    order, frame_size, rate = sample_format.order, sample_format.size * count, round(rate_hz)

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack(f"{order}I", len(body)) + body + b"\0" * (len(body) % 2)

    codec = _FLOAT if sample_format.kind == "f" else _INTEGER
    bits = sample_format.used_bits or 8 * sample_format.size
    layout = struct.pack(f"{order}HHIIHH", codec, count, rate, rate * frame_size, frame_size, bits)
    notes = {_TITLE: device, _DATE: start.isoformat(timespec="microseconds")}
    info = b"INFO" + b"".join(chunk(name, text.encode() + b"\0") for name, text in notes.items())
    middle = b"WAVE" + chunk(b"fmt ", layout) + chunk(b"LIST", info) + b"data"
    whole, data = (
        struct.pack(f"{order}I", _UNKNOWN_LENGTH if data_bytes is None else data_bytes + more)
        for more in (len(middle) + 4, 0)
    )
    return (b"RIFF" if order == "<" else b"RIFX") + whole + middle + data


def _chunks_before_data(source: Source, order: str) -> tuple[dict[bytes, bytes], int]:
    """The chunks that describe the samples, and the length in bytes of the samples themselves."""
    chunks: dict[bytes, bytes] = {}
    stream = source.stream
    while len(header := stream.read(8)) == 8 and any(header):
        name, length = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            return chunks, length
        left = length + length % 2
        if name in (b"fmt ", b"ds64", b"LIST"):
            chunks[name] = stream.read(min(left, _LONGEST_DESCRIPTION))
            left -= len(chunks[name])
        while left and (skipped := stream.read(min(left, BLOCK_BYTES))):
            left -= len(skipped)
    raise InputError(f"{source.path}: the WAV file ends before its samples begin")


def _describe(path: Path, chunk: bytes, order: str) -> tuple[SampleFormat, int, int]:
    """The format, the count of channels and the rate."""
    if len(chunk) < 16:
        raise InputError(f"{path}: the WAV header does not say how the samples are stored")
    codec, count, rate_hz, _, frame_size, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if codec == _EXTENSIBLE and len(chunk) >= 28:
        used_bits, _, subformat = struct.unpack_from(f"{order}HII", chunk, 18)
        # The codec opens a GUID. Big-endian writers swap four bytes of that, or two, or none.
        codec = subformat & 0xFFFF or subformat >> 16
        codec = codec >> 8 if codec in (_INTEGER << 8, _FLOAT << 8) else codec
        bits = used_bits or bits
    if codec not in _SIZES:
        name = _CODECS.get(codec, f"format {codec:#x}")
        raise InputError(f"{path}: the samples are compressed ({name}); save them as PCM or float")
    size, spare = divmod(frame_size, count or 1)
    if not count or spare or size not in _SIZES[codec] or not 2 <= bits <= 8 * size:
        raise InputError(
            f"{path}: the WAV header is damaged or unusual: "
            f"{count} channels of {bits} bits in frames of {frame_size} bytes"
        )
    kind = "f" if codec == _FLOAT else "u" if size == 1 else "i"
    return SampleFormat(kind, size, order, bits), count, rate_hz


def _aligned(stated: SampleFormat, data: bytes) -> SampleFormat | None:
    """Find at which end of each sample a narrower converter's bits lie. Silence cannot tell.

    The standard puts them at the top, with zeros below. `arecord -f S24_LE` puts them at the
    bottom under the same header, and fills the top with the sign or with zeros.
    """
    spare_bits = 8 * stated.size - (stated.used_bits or 0)
    if stated.kind != "i" or not spare_bits:
        return stated
    # Single precision would round the lowest bits away, so they are read as whole numbers.
    wide = np.zeros((len(data) // stated.size, 4), np.uint8)
    samples = np.frombuffer(data, np.uint8).reshape(-1, stated.size)
    wide[:, 4 - stated.size :] = samples if stated.order == "<" else samples[:, ::-1]
    raw = wide.view("<i4")
    if not raw.any():
        return None
    top = raw >> (32 - spare_bits)
    has_low_bits = (raw << (stated.used_bits or 0)).any()
    return replace(stated, is_low=bool(has_low_bits and ((top == 0) | (top == -1)).all()))


def _stamp(info: bytes, order: str) -> tuple[datetime | None, str | None]:
    """The start and the device that `record` noted. Other programs note a date with no zone."""
    notes, at = {}, 4
    while info.startswith(b"INFO") and at + 8 <= len(info):
        name, length = struct.unpack_from(f"{order}4sI", info, at)
        notes[name] = info[at + 8 : at + 8 + length].rstrip(b"\0").decode(errors="replace")
        at += 8 + length + length % 2
    with suppress(ValueError):
        if (start := datetime.fromisoformat(notes.get(_DATE, ""))).tzinfo:
            return start, notes.get(_TITLE)
    return None, None
