"""The equipment between the post and the rails. Defaults are Honcharov's and Dunaev's."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Complexes
from trackwatch.models.circuit.checks import require, require_not_negative, require_positive
from trackwatch.models.circuit.twoport import TwoPort, cascade, line, series, shunt, step_down
from trackwatch.models.errors import ImpossibleInputError

Abcd: TypeAlias = tuple[complex, complex, complex, complex]

# A matching transformer as its cable sees it. These are assumed, not read from a data sheet.
TYPICAL_TRANSFORMER = {
    "magnetising_h": 4.0,
    "core_loss_ohm": 8000.0,
    "winding_ohm": 18.0,
    "leakage_mh": 10.0,
}


def j_omega(hz: ArrayLike) -> Complexes:
    return np.asarray(2j * np.pi * np.asarray(hz, dtype=np.float64))


@dataclass(frozen=True)
class End:
    """One end of a circuit, from its ALS capacitor at the post to the rails.

    The cable resistor makes the cable's resistance up to `cable_total_ohm`. A measured
    `transformer_abcd`, with the cable on port 1, replaces the ideal transformer. It serves for
    the code too, unless `transformer_code_abcd` was measured at that frequency.

    A transformer with no measured ABCD has, as the cable sees it, `winding_ohm` and `leakage_mh`
    in series, and then `magnetising_h` and `core_loss_ohm` across. One that is None is left out.
    """

    cable_km: float
    cable_ohm_km: float = 47.0
    cable_nf_km: float = 50.0
    cable_total_ohm: float = 400.0
    transformer_ratio: float = 38.0
    transformer_abcd: Abcd | None = None
    protective_ohm: float = 0.3
    capacitor_uf: float = 4.0
    transformer_code_abcd: Abcd | None = None
    cable_mh_km: float = 0.0
    cable_us_km: float = 0.0
    magnetising_h: float | None = None
    core_loss_ohm: float | None = None
    winding_ohm: float | None = None
    leakage_mh: float | None = None

    def __post_init__(self) -> None:
        require_positive(
            transformer_ratio=self.transformer_ratio,
            capacitor_uf=self.capacitor_uf,
            magnetising_h=self.magnetising_h,
            core_loss_ohm=self.core_loss_ohm,
        )
        require_not_negative(
            winding_ohm=self.winding_ohm,
            leakage_mh=self.leakage_mh,
            cable_km=self.cable_km,
            cable_ohm_km=self.cable_ohm_km,
            cable_nf_km=self.cable_nf_km,
            cable_mh_km=self.cable_mh_km,
            cable_us_km=self.cable_us_km,
            cable_total_ohm=self.cable_total_ohm,
            protective_ohm=self.protective_ohm,
        )
        for abcd in filter(None, (self.transformer_abcd, self.transformer_code_abcd)):
            if len(abcd) != 4 or not np.isfinite(abcd).all() or abcd[0] == 0:
                raise ImpossibleInputError(
                    f"a transformer's ABCD must be four finite numbers, with A not 0, not {abcd}."
                )

    def with_real_transformer(self) -> "End":
        """The same end, with a typical value for each of the transformer's that was not given."""
        missing: dict[str, Any] = {
            name: value
            for name, value in TYPICAL_TRANSFORMER.items()
            if getattr(self, name) is None
        }
        return replace(self, **missing)

    def capacitor_ohm(self, hz: ArrayLike) -> Complexes:
        return 1 / (j_omega(hz) * self.capacitor_uf * 1e-6)

    def toward_rails(self, hz: ArrayLike) -> TwoPort:
        """The code's path, which starts across the capacitor and so leaves it out."""
        return self._after_capacitor(hz, self.transformer_code_abcd or self.transformer_abcd)

    def tone_toward_rails(self, hz: ArrayLike) -> TwoPort:
        """The tone's path, which goes through the capacitor."""
        return series(self.capacitor_ohm(hz)) @ self._after_capacitor(hz, self.transformer_abcd)

    def _after_capacitor(self, hz: ArrayLike, measured: Abcd | None) -> TwoPort:
        """Cable resistor, cable, transformer and protective resistor."""
        omega = j_omega(hz)
        return cascade(
            series(max(self.cable_total_ohm - self.cable_ohm_km * self.cable_km, 0.0)),
            line(
                self.cable_ohm_km + omega * self.cable_mh_km * 1e-3,
                self.cable_us_km * 1e-6 + omega * self.cable_nf_km * 1e-9,
                self.cable_km,
            ),
            TwoPort.of(*measured) if measured else self._transformer(omega),
            series(self.protective_ohm),
        )

    def _transformer(self, omega: Complexes) -> TwoPort:
        winding_ohm = (self.winding_ohm or 0) + omega * (self.leakage_mh or 0) * 1e-3
        core_siemens = (
            1 / (self.core_loss_ohm or np.inf) + 1 / (self.magnetising_h or np.inf) / omega
        )
        losses = TwoPort.of(1 + winding_ohm * core_siemens, winding_ohm, core_siemens, 1)
        return losses @ step_down(self.transformer_ratio)


@dataclass(frozen=True)
class FeedFilter:
    """The series-tuned filter after the generator. With no `capacitor_uf` it is tuned exactly."""

    ohm: float = 6.0
    inductance_mh: float = 18.0
    ratio: float = 0.412
    capacitor_uf: float | None = None

    def __post_init__(self) -> None:
        require_positive(
            filter_ohm=self.ohm,
            filter_inductance_mh=self.inductance_mh,
            filter_ratio=self.ratio,
            filter_capacitor_uf=self.capacitor_uf,
        )

    def two_port(self, hz: ArrayLike, carrier_hz: float) -> TwoPort:
        henry = self.inductance_mh * 1e-3
        tuned_farad = 1 / ((2 * np.pi * carrier_hz) ** 2 * henry)
        farad = tuned_farad if self.capacitor_uf is None else self.capacitor_uf * 1e-6
        return cascade(
            series(self.ohm + 1 / (j_omega(hz) * farad)),
            shunt(j_omega(hz) * henry),
            step_down(1 / self.ratio),
        )


@dataclass(frozen=True)
class Receiver:
    """The track receiver. Its three voltages are recalled, not read from a standard.

    A `tuned` one is Honcharov's: a coil coupled to the first of two coupled loops, both tuned to
    the carrier. The coil is sized to give `ohm` there. The paper omits the couplings and losses;
    these defaults give its double hump.
    """

    ohm: float = 140.0
    pickup_v: float = 0.35
    release_v: float = 0.28
    residual_max_v: float = 0.23
    tuned: bool = False
    loop_h: float = 1.38
    loop_ohm: float = 100.0
    input_coupling: float = 0.99
    loop_coupling: float = 0.035

    def __post_init__(self) -> None:
        require_positive(
            receiver_ohm=self.ohm,
            pickup_v=self.pickup_v,
            release_v=self.release_v,
            residual_max_v=self.residual_max_v,
            receiver_loop_h=self.loop_h,
            receiver_loop_ohm=self.loop_ohm,
        )
        for coupling in (self.input_coupling, self.loop_coupling):
            require(0 <= coupling <= 1, coupling, "a receiver's coupling must be from 0 to 1")

    def impedance_ohm(self, hz: ArrayLike, carrier_hz: float) -> Complexes:
        if not self.tuned:
            return np.full(np.shape(hz), self.ohm, dtype=np.complex128)
        coil_h = self.ohm / np.abs(self._ohm_per_coil_h(carrier_hz, carrier_hz))
        return np.asarray(coil_h * self._ohm_per_coil_h(hz, carrier_hz))

    def _ohm_per_coil_h(self, hz: ArrayLike, carrier_hz: float) -> Complexes:
        """Z1 − Z12²·Z3 / (Z2·Z3 − Z23²), which is proportional to the input coil's inductance."""
        omega = j_omega(hz)
        loop = self.loop_ohm + self.loop_h * (omega - j_omega(carrier_hz) ** 2 / omega)
        between = omega * self.loop_coupling * self.loop_h
        mutual_squared = (omega * self.input_coupling) ** 2 * self.loop_h
        return np.asarray(omega - mutual_squared * loop / (loop**2 - between**2))
