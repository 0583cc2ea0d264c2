"""A `[[device]]` whose URL is pcm://, pcm+tcp:// or alsa://, and its channels."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from trackwatch.daemon.common.values.kinds import Choice, Flag, Name, Number, Whole
from trackwatch.daemon.inputs.captures.capture import CURRENTS
from trackwatch.daemon.site.sections.base import Section
from trackwatch.daemon.site.sections.device import Channels, Url
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.drivers.pcm.spec import StreamChannel, StreamSpec
from trackwatch.models.signal_ranges import CONTACT_SIGNALS
from trackwatch.models.waveform.meters import READINGS_HZ

_MOST_INPUTS = 256
_CONTACTS = tuple(f".{relay}" for relay in CONTACT_SIGNALS)
# A contact's threshold, as a share of full scale, where none is given.
_USUAL_THRESHOLD = 0.1


def is_stream(keys: Mapping[str, Any]) -> bool:
    """Also where the URL is mistyped, so that the other keys draw no needless complaints."""
    url = keys.get("url")
    scheme = str(getattr(url, "scheme", url)).strip().lower()
    has_rate = "rate_hz" in keys and not scheme.startswith("modbus")
    return scheme.startswith(("pcm", "alsa")) or has_rate


class StreamChannelSection(Section):
    input: Annotated[int, PlainValidator(Whole(1, _MOST_INPUTS))]
    full_scale_v: Annotated[float, PlainValidator(Number(1e-6, 1e6, "V"))] = 1.0
    full_scale_a: Annotated[float, PlainValidator(Number(1e-6, 1e6, "A"))] = 1.0
    threshold_v: Annotated[float, PlainValidator(Number(1e-6, 1e6, "V"))] | None = None
    invert: Flag = False

    def spec(self, name: str) -> StreamChannel:
        is_current, threshold_v = name.endswith(CURRENTS), self.threshold_v
        if is_current and "full_scale_v" in self.model_fields_set:
            raise ValueError("this signal is a current: give full_scale_a, not full_scale_v.")
        if not is_current and "full_scale_a" in self.model_fields_set:
            raise ValueError("this signal is a voltage: give full_scale_v, not full_scale_a.")
        if name.endswith(_CONTACTS):
            threshold_v = threshold_v or _USUAL_THRESHOLD * self.full_scale_v
            if threshold_v >= self.full_scale_v:
                raise ValueError("threshold_v must be below full_scale_v.")
        elif threshold_v or self.invert:
            raise ValueError("only a code relay has threshold_v and invert.")
        return StreamChannel(
            name,
            "input",
            self.input - 1,
            "float32",
            scale=self.full_scale_a if is_current else self.full_scale_v,
            threshold_v=threshold_v,
            invert=self.invert,
        )


class StreamSection(Section):
    name: Name
    url: Url
    rate_hz: Annotated[float, PlainValidator(Number(1000, 384_000, "Hz"))]
    inputs: Annotated[int, PlainValidator(Whole(1, _MOST_INPUTS))]
    format: Annotated[str, PlainValidator(Choice(tuple(FORMATS)))] = "s16le"
    timeout_s: Annotated[float, PlainValidator(Number(0.1, 60, "s"))] = 2.0
    channels: Channels

    def spec(self, channels: tuple[StreamChannel, ...]) -> StreamSpec:
        return StreamSpec(
            name=self.name,
            endpoint=self.url,
            unit=1,
            poll_hz=READINGS_HZ,
            timeout_s=self.timeout_s,
            channels=channels,
            rate_hz=self.rate_hz,
            inputs=self.inputs,
            format=self.format,
        )
