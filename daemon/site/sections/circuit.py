"""`[[circuit]]`, and `[defaults]`, which sets the same constants for the whole post."""

from typing import Annotated, Any

from pydantic import PlainValidator, create_model

from trackwatch.daemon.common.values.kinds import Name, Number
from trackwatch.daemon.site.constants import CONSTANTS
from trackwatch.daemon.site.sections.base import Section


class _OwnKeys(Section):
    """The keys that no two circuits share. Each is a field of `CircuitSetup`."""

    name: Name
    k_per: Annotated[float, PlainValidator(Number(0.0001, 10_000, "A/V"))] | None = None
    feed_neighbour: Name | None = None
    relay_neighbour: Name | None = None


_CONSTANT_FIELDS: dict[str, Any] = {
    key: (Annotated[object, PlainValidator(constant.read)], None)
    for constant in CONSTANTS
    for key in constant.keys
}

OWN_KEYS = tuple(_OwnKeys.model_fields)
CircuitSection = create_model("CircuitSection", __base__=_OwnKeys, **_CONSTANT_FIELDS)
Defaults = create_model("Defaults", __base__=Section, **_CONSTANT_FIELDS)
