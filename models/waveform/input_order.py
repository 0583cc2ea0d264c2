"""Notices a converter's inputs that have changed places, by the carriers that they hear.

One input alone cannot show it: under a train a receiver loses its own tone, and may still hear a
neighbour's. So two things must hold together. An input hears a carrier that does not belong on it,
more strongly than it ever did while it was in order. And an input that is wired for that carrier
has lost it.

Inputs of one carrier cannot be told apart. So every circuit with a carrier that is involved goes
unread, until the tones are back where they belong.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trackwatch.models.arrays import Flags, Floats

# One level must be this many times another to count as the greater.
_MARGIN = 1.3


@dataclass(frozen=True)
class Expectation:
    """What an input is wired for. `level` is in the units of the samples.

    On free track, a tone's input hears its `carrier_hz` at `level` or more. An input with no
    carrier of its own hears none at more than `level`.
    """

    input: int
    level: float
    carrier_hz: float | None = None


class InputOrder:
    """Follows the levels of `carriers_hz` on every input. It outlives a restart of the stream.

    `misplaced` are the inputs that were found out, and `spoiled_hz` the carriers involved.
    """

    def __init__(self, expectations: Sequence[Expectation]) -> None:
        tones = [each for each in expectations if each.carrier_hz]
        self.carriers_hz = sorted({each.carrier_hz for each in tones if each.carrier_hz})
        tone_inputs = {each.input for each in tones}
        columns = [*tones, *(each for each in expectations if each.input not in tone_inputs)]
        # Tables have a row for each carrier, and a column for each expectation.
        self._inputs = np.array([each.input for each in columns], np.intp)
        self._levels = np.array([each.level for each in columns])
        named = np.array([each.carrier_hz or np.nan for each in columns])
        self._own = named == np.array(self.carriers_hz)[:, None]
        self._is_tone = self._own.any(axis=0)
        # One input may be wired for several tones, as where two receivers share a cable.
        self._foreign = ~(self._own @ (self._inputs[:, None] == self._inputs))
        self._usual = np.where(self._is_tone, 0, self._levels) * np.ones(self._own.shape)
        self._was_in_order, self._suspect = np.zeros((2, len(columns)), bool)
        self._spoiled = np.zeros(len(self.carriers_hz), bool)

    @property
    def is_confirmed(self) -> bool:
        """Whether every tone has been heard on its own input."""
        return bool((self._was_in_order == self._is_tone).all())

    @property
    def misplaced(self) -> list[int]:
        return sorted(set(self._inputs[self._suspect].tolist()))

    @property
    def spoiled_hz(self) -> list[float]:
        return [hz for hz, spoiled in zip(self.carriers_hz, self._spoiled, strict=True) if spoiled]

    def follow(self, levels: Floats) -> list[list[float]]:
        """Take levels as [moment, input, carrier], and give each moment's spoiled carriers."""
        heard = levels.take(self._inputs, axis=1).swapaxes(1, 2).copy()
        own = (heard * self._own).sum(axis=1)
        foreign = heard * self._foreign
        in_order = self._is_tone & (own >= self._levels) & (_MARGIN * own >= foreign.max(axis=1))
        return [self._judge(*moment) for moment in zip(foreign, own, in_order, strict=True)]

    def _judge(self, foreign: Floats, own: Floats, in_order: Flags) -> list[float]:
        lost = self._own & ~in_order
        is_lacking = lost.any(axis=1, keepdims=True)
        if is_lacking.any() and self._find_strays(foreign, own, lost, in_order):
            return self.spoiled_hz
        if self._spoiled.any():
            self._release_if_back(in_order)
            return self.spoiled_hz
        # An input with no tone of its own learns a carrier only while no receiver lacks that.
        learning = in_order | (~self._is_tone & ~is_lacking)
        np.fmax(self._usual, foreign, out=self._usual, where=learning)
        self._was_in_order |= in_order
        return []

    def _find_strays(self, foreign: Floats, own: Floats, lost: Flags, in_order: Flags) -> bool:
        wanted = np.where(lost, np.fmax(self._levels, _MARGIN * own), np.inf)
        is_strong = foreign >= wanted.min(axis=1, keepdims=True)
        strays = is_strong & (foreign > _MARGIN * self._usual) & ~in_order
        if not strays.any():
            return False
        has_stray = strays.any(axis=0)
        is_crossed = (lost & has_stray).any(axis=1, keepdims=True)
        is_heard_at_home = (self._own & in_order).any(axis=1, keepdims=True)
        # A stray that passes none of these may be a neighbour's tone, heard under a train.
        strays &= is_crossed | ~self._is_tone | (self._was_in_order & ~is_heard_at_home)
        if not strays.any():
            return False
        carriers = strays.any(axis=1)
        partners = lost & carriers[:, None] & (has_stray | ~is_crossed)
        self._suspect |= (strays | partners).any(axis=0)
        self._spoiled |= carriers | (self._own & self._suspect).any(axis=1)
        return True

    def _release_if_back(self, in_order: Flags) -> None:
        self._suspect &= ~in_order
        if not (self._suspect & self._is_tone).any():
            self._suspect[:] = self._spoiled[:] = False
