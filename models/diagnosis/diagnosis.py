"""Puts the checks together: steps and passes in, findings out."""

from collections.abc import Iterable, Sequence

from trackwatch.models.diagnosis.board import Board
from trackwatch.models.diagnosis.bonds import BondCheck
from trackwatch.models.diagnosis.channels import ChannelCheck
from trackwatch.models.diagnosis.design import Design
from trackwatch.models.diagnosis.edges import EdgeFinder
from trackwatch.models.diagnosis.finding import Finding, Kind
from trackwatch.models.diagnosis.free import FreeLevels
from trackwatch.models.diagnosis.levels import GeneratorCheck, LevelCheck
from trackwatch.models.diagnosis.occupancy import OccupancyCheck
from trackwatch.models.diagnosis.pass_faults import PassCheck
from trackwatch.models.diagnosis.shunting import ShuntCheck
from trackwatch.models.diagnosis.ticks import Tick, Ticks
from trackwatch.models.passes.result import PassResult
from trackwatch.models.setup import CircuitSetup
from trackwatch.models.watch.watch import Step


class Diagnosis:
    """Says once that a fault is present, and once that it is absent, as soon as either is known."""

    def __init__(self, setups: Sequence[CircuitSetup]) -> None:
        design = self._design = Design(setups)
        board = self._board = Board(design)
        ticks = self._ticks = Ticks(design.count)
        free = self._free = FreeLevels(design)
        self._edges = EdgeFinder(design, ticks)
        self._channels = ChannelCheck(design, board, ticks)
        self._generators = GeneratorCheck(design, board)
        self._bonds = BondCheck(design, board, free)
        self._levels = LevelCheck(design, board, free)
        self._occupancy = OccupancyCheck(design, board, free, ShuntCheck(design, board, ticks))
        self._passes = PassCheck()

    def restore(self, faults: Iterable[Finding]) -> None:
        """Take up the faults that were open before a restart, with what was healthy before them."""
        faults = list(faults)
        self._passes.restore(faults)
        restorers = {
            Kind.BOND_FAULT: self._bonds.restore,
            Kind.BALLAST_LOW: self._levels.restore_ballast,
            Kind.GENERATOR_DRIFT: self._generators.restore,
            Kind.CHANNEL_FAULT: self._channels.restore,
        }
        for fault in faults:
            circuit = self._design.index.get(fault.circuit or "")
            if circuit is None or not fault.present:
                continue
            if fault.direction is None:
                self._board.present[fault.kind][circuit] = True
                if fault.kind in restorers:
                    restorers[fault.kind](circuit, fault.evidence)

    def follow(self, step: Step) -> list[Finding]:
        self._occupancy.add(step.changes)
        for tick in self._ticks.add(step.seconds):
            self._judge(tick)
        return self._board.news()

    def judge_pass(self, result: PassResult, setup: CircuitSetup) -> list[Finding]:
        return list(self._passes.judge(result, setup))

    def finish(self) -> list[Finding]:
        """Readings may resume from any time. Faults and usual levels are kept; timings are not."""
        for tick in self._ticks.close():
            self._judge(tick)
        self._ticks.forget()
        self._edges.forget()
        self._occupancy.forget()
        return self._board.news()

    def _judge(self, tick: Tick) -> None:
        self._channels.judge(tick)
        self._generators.judge(tick, self._channels.generator_unreliable)
        for drop in self._free.follow(tick):
            self._bonds.note_drop(drop)
        edges = self._edges.find(tick)
        self._occupancy.judge(tick, edges, self._edges.searched_until_s)
        for edge in edges:
            if not edge.by_generator and not self._occupancy.could_be_train(edge):
                self._bonds.note_edge(edge)
        self._bonds.judge(tick)
        self._levels.judge(tick)
