"""What each input of a converter hears, and whether that fits the signals wired to it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from trackwatch.daemon.inputs.captures.capture import CURRENTS
from trackwatch.daemon.inputs.captures.describe import code_json, code_words, rounded, tone_words
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.models.setup import CircuitSetup
from trackwatch.models.waveform.code_finder import mains_rms
from trackwatch.models.waveform.meters import CodePulses, Contact, KeyedTone, Selection
from trackwatch.models.waveform.survey import ChannelSurvey, survey

# A sample may double before it clips.
_LEAST_HEADROOM_DB = 6.0
# A generator may be this far from its carrier and still be read.
_CARRIER_SPAN_HZ = 3.0
# A tone this much stronger than the input's own belongs to another input.
_FOREIGN_TONE = 1.3
# On a contact, a tone or a code of less than this share of full scale is only pick-up.
_PICKUP_SHARE = 0.02


@dataclass(frozen=True)
class InputReport:
    """`number` counts from 1. Levels are in `unit`, which is "" for a share of full scale.

    `fits` is None where nothing is wired, or where what was heard cannot tell.
    """

    device: str
    number: int
    channels: tuple[str, ...]
    unit: str
    heard: ChannelSurvey
    hum_rms: float | None
    headroom_db: float | None
    fits: bool | None
    remarks: tuple[str, ...]


def hear_inputs(
    device: StreamSpec,
    frames: bytes,
    selections: Sequence[Selection],
    setups: Sequence[CircuitSetup],
) -> Iterator[InputReport]:
    """`selections` and `setups` go with the device's channels."""
    sample_format = FORMATS[device.format]
    shares = sample_format.decode(frames, device.inputs)
    clipped = sample_format.clipped(shares)
    for at in range(device.inputs):
        wired = [
            (channel, selection, setup)
            for channel, selection, setup in zip(device.channels, selections, setups, strict=True)
            if channel.address == at
        ]
        names = tuple(channel.name for channel, _, _ in wired)
        scale = wired[0][0].scale if wired else 1.0
        (heard,) = survey([scale * shares[:, [at]].astype(np.float64)], device.rate_hz, 1)
        peak = float(np.fmax.reduce(np.abs(shares[:, at]), initial=0))
        headroom_db = 20 * math.log10(1 / peak) if peak else None
        verdicts = [_judge(heard, kind, setup.circuit.keying_hz, scale) for _, kind, setup in wired]
        if not all(isinstance(selection, Contact) for _, selection, _ in wired):
            if clipped is not None and clipped[:, at].any():
                verdicts.append((False, "it is clipped: use a greater divider"))
            elif headroom_db is not None and headroom_db < _LEAST_HEADROOM_DB:
                verdicts.append((None, "it is close to clipping"))
        said = {fits for fits, _ in verdicts}
        yield InputReport(
            device=device.name,
            number=at + 1,
            channels=names,
            unit="" if not names else "A" if names[0].endswith(CURRENTS) else "V",
            heard=heard,
            hum_rms=mains_rms(heard.excerpt.samples, heard.excerpt.rate_hz, heard.excerpt.code),
            headroom_db=headroom_db,
            fits=False if False in said else True if True in said else None,
            remarks=tuple(dict.fromkeys(remark for _, remark in verdicts if remark)),
        )


def _judge(
    heard: ChannelSurvey, selection: Selection, keying_hz: float, full_scale: float
) -> tuple[bool | None, str]:
    match selection:
        case KeyedTone(carrier_hz):
            return _judge_tone(heard, carrier_hz, keying_hz)
        case CodePulses(hz) if heard.als and heard.als.hz != hz:
            return False, f"the code is at {heard.als.hz} Hz, and als_hz is {hz:g}"
        case CodePulses():
            return (True, "") if heard.als else (None, "a code comes only with a train")
        case Contact():
            levels = [tone.rms for tone in heard.tones] + [code.rms for code in heard.periods]
            if max(levels, default=0) > _PICKUP_SHARE * full_scale:
                return False, "a relay's contact carries no tone and no code"
            return True, ""


def _judge_tone(
    heard: ChannelSurvey, carrier_hz: float, keying_hz: float
) -> tuple[bool | None, str]:
    if not heard.tones:
        if heard.als:
            return False, f"it hears a code, and no tone of {carrier_hz:g} Hz"
        return None, f"no tone of {carrier_hz:g} Hz: a train is on the circuit, or a lead is off"
    own = min(heard.tones, key=lambda tone: abs(tone.measured_carrier_hz - carrier_hz))
    strongest = max(heard.tones, key=lambda tone: tone.rms)
    is_own = abs(own.measured_carrier_hz - carrier_hz) <= _CARRIER_SPAN_HZ
    if not is_own or strongest.rms > _FOREIGN_TONE * own.rms:
        return False, (
            f"its strongest tone is {strongest.measured_carrier_hz:.0f} Hz, not {carrier_hz:g} Hz; "
            "unless a train is on the circuit, check the lead and carrier_hz"
        )
    if own.keying_hz != round(keying_hz):
        return True, f"the tone is keyed at {own.keying_hz} Hz, and keying_hz is {keying_hz:g}"
    return True, ""


def input_json(report: InputReport) -> dict[str, object]:
    heard = report.heard
    return {
        "device": report.device,
        "input": report.number,
        "channels": list(report.channels),
        "unit": report.unit or None,
        "tones": [rounded(asdict(tone)) for tone in heard.tones],
        "als": code_json(heard.als) if heard.als else None,
        **rounded({"hum_rms": report.hum_rms, "headroom_db": report.headroom_db}),
        "fits": report.fits,
        "remarks": list(report.remarks),
    }


def input_lines(report: InputReport) -> Iterator[str]:
    verdict = {True: "fits", False: "DOES NOT FIT", None: "cannot tell"}[report.fits]
    title = f"({', '.join(report.channels)}): {verdict}" if report.channels else "(not wired)"
    yield "; ".join((f"  Input {report.number} {title}", *report.remarks))
    heard, unit = report.heard, report.unit or "of full scale"
    facts = [f"tone {tone_words(tone, unit)}" for tone in heard.tones] or ["no tone"]
    facts.append(code_words(heard.als, unit) if heard.als else "no code")
    if report.headroom_db is None or report.hum_rms is None:
        facts = ["silence"]
    else:
        facts += [f"hum {report.hum_rms:.4g} {unit}", f"headroom {report.headroom_db:.0f} dB"]
    yield f"    {'; '.join(facts)}"
