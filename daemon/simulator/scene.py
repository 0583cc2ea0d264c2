"""Descriptions of what happens on a line, or on one circuit. Times are on the scene's own clock."""

from dataclasses import dataclass, field, replace
from typing import Self

from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.hum import Hum
from trackwatch.daemon.simulator.meters import Meters
from trackwatch.daemon.simulator.pulses import Code
from trackwatch.daemon.simulator.trains import Train
from trackwatch.daemon.simulator.weather import Weather
from trackwatch.models.circuit import Circuit, Direction
from trackwatch.models.setup import CircuitSetup


@dataclass(frozen=True)
class Section:
    """One circuit of a line. `setup` is what the site file says, and `circuit` what was built.

    A train that runs along the line crosses this circuit in `direction`. The code source is set
    to drive `als_current_a` through the normative shunt at the entry connection.
    """

    setup: CircuitSetup
    circuit: Circuit
    direction: Direction = Direction.FORWARD
    code: Code = field(default_factory=Code)
    als_current_a: float = 3.0
    relay_delay_s: float = 0.4
    hum: Hum | None = None
    faults: tuple[Fault, ...] = ()

    def faults_of(self, *causes: Cause) -> list[Fault]:
        return [fault for fault in self.faults if fault.cause in causes]


@dataclass(frozen=True)
class LineScene:
    """Circuits that follow one another on one track, and the trains that run over them.

    A forward train meets the sections in their order, and a reverse train in the opposite order.
    Its motion is measured from the first connection that it reaches.

    The code sources were set on `regulated_ohm_km` of ballast, by default that at `start_s`.
    `leakage` multiplies the ballast's conductance, with one factor for each 150 m in turn.
    Where the line begins, the capacitor sends `previous_code_v` to the track before it.
    """

    sections: tuple[Section, ...]
    end_s: float
    trains: tuple[Train, ...] = ()
    weather: Weather = field(default_factory=lambda: Weather.steady(10.0))
    regulated_ohm_km: float | None = None
    leakage: tuple[float, ...] = (1.0,)
    previous_code_v: float = 66.0
    meters: Meters = field(default_factory=Meters)
    seed: int = 0
    start_s: float = 0.0

    @property
    def length_m(self) -> float:
        return sum(section.circuit.length_m for section in self.sections)

    def ballast_at(self, time_s: float) -> float:
        """The weather's ballast in Ω·km, at the moment of the scene nearest to `time_s`."""
        return float(self.weather.ballast_ohm_km(min(max(time_s, self.start_s), self.end_s)))

    def with_fault(self, circuit: str, fault: Fault) -> Self:
        """The same scene, with one more fault on the circuit of this name."""
        at = [section.setup.name for section in self.sections].index(circuit)
        faulty = replace(self.sections[at], faults=(*self.sections[at].faults, fault))
        return replace(self, sections=(*self.sections[:at], faulty, *self.sections[at + 1 :]))


@dataclass(frozen=True)
class Scene:
    """One circuit by itself. `setup` is what the site file says; `built`, what really stands there.

    The other fields mean the same as in `Section` and `LineScene`.
    """

    setup: CircuitSetup
    end_s: float
    trains: tuple[Train, ...] = ()
    faults: tuple[Fault, ...] = ()
    weather: Weather = field(default_factory=lambda: Weather.steady(10.0))
    code: Code = field(default_factory=Code)
    als_current_a: float = 3.0
    regulated_ohm_km: float | None = None
    previous_code_v: float = 66.0
    relay_delay_s: float = 0.4
    built: Circuit | None = None
    meters: Meters = field(default_factory=Meters)
    seed: int = 0
    start_s: float = 0.0

    @property
    def circuit(self) -> Circuit:
        return self.built or self.setup.circuit

    @property
    def length_m(self) -> float:
        return self.circuit.length_m

    def faults_of(self, *causes: Cause) -> list[Fault]:
        return self.as_line().sections[0].faults_of(*causes)

    def ballast_at(self, time_s: float) -> float:
        """The weather's ballast in Ω·km, at the moment of the scene nearest to `time_s`."""
        return self.as_line().ballast_at(time_s)

    def as_line(self) -> LineScene:
        """The same scene, as a line of one circuit."""
        section = Section(
            self.setup,
            self.circuit,
            code=self.code,
            als_current_a=self.als_current_a,
            relay_delay_s=self.relay_delay_s,
            faults=self.faults,
        )
        return LineScene(
            (section,),
            self.end_s,
            self.trains,
            self.weather,
            self.regulated_ohm_km,
            previous_code_v=self.previous_code_v,
            meters=self.meters,
            seed=self.seed,
            start_s=self.start_s,
        )
