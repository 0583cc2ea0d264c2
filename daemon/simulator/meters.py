"""What a measuring channel does to a true voltage."""

from dataclasses import dataclass, replace

import numpy as np

from trackwatch.models.arrays import Floats


@dataclass(frozen=True)
class Meters:
    """Selective RMS meters. Noise is one standard deviation: a share of the reading, and a floor.

    A reading is taken up to `jitter_s` before or after the time that it is stamped with.
    """

    window_s: float = 0.04
    noise: float = 0.005
    tone_floor_v: float = 0.001
    code_floor_v: float = 0.01
    step_v: float = 0.001
    jitter_s: float = 0.0
    current_floor_a: float = 3e-5

    def read(self, volts: Floats, floor_v: float, rng: np.random.Generator) -> Floats:
        spread_v = np.hypot(self.noise * volts, floor_v)
        noisy = np.abs(volts + spread_v * rng.standard_normal(volts.shape))
        return np.asarray(np.round(noisy / self.step_v) * self.step_v if self.step_v else noisy)

    def read_a(self, amps: Floats, rng: np.random.Generator) -> Floats:
        """A reading of a current, whose steps are too fine to matter."""
        return replace(self, step_v=0).read(amps, self.current_floor_a, rng)


IDEAL_METERS = Meters(
    window_s=0, noise=0, tone_floor_v=0, code_floor_v=0, step_v=0, current_floor_a=0
)
