"""`[[line]]` and `[[points]]`: what the diagram cannot work out from the circuits alone."""

from typing import Annotated, Literal, Self

from pydantic import PlainValidator, model_validator

from trackwatch.daemon.common.values.kinds import Choice, Name, Number, Whole
from trackwatch.daemon.site.sections.base import Section
from trackwatch.models.neighbours import Side

_Side = Annotated[Side, PlainValidator(Choice(("feed", "relay")))]


class LineSection(Section):
    """Names or places the run of neighbouring circuits that `circuit` belongs to."""

    circuit: Name
    name: Name | None = None
    row: Annotated[int, PlainValidator(Whole(1, 100))] | None = None
    beside: Name | None = None
    feed_end: (
        Annotated[Literal["left", "right"], PlainValidator(Choice(("left", "right")))] | None
    ) = None


class PointsSection(Section):
    """Points in `circuit`, whose side track leads to the circuit `to`."""

    circuit: Name
    name: Name | None = None
    to: Name | None = None
    to_end: _Side | None = None
    branch: Annotated[int, PlainValidator(Whole(1, 3))] | None = None
    at_m: Annotated[float, PlainValidator(Number(0, 10_000, "m"))] | None = None
    toward: _Side | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.branch and self.at_m is not None:
            raise ValueError("give branch or at_m, not both: a branch has its own at_m.")
        if self.to_end and not self.to:
            raise ValueError("to_end needs to, the circuit that the points lead to.")
        if self.to == self.circuit:
            raise ValueError("points cannot lead to their own circuit.")
        return self
