"""Runs simulated scenes, or bare readings, through the pipeline and gives back the findings."""

import numpy as np

from trackwatch.daemon.processing.pipeline.analyser import Analyser
from trackwatch.daemon.processing.pipeline.pipeline import Pipeline
from trackwatch.daemon.processing.pipeline.replay import replay
from trackwatch.daemon.simulator.export import blocks
from trackwatch.daemon.simulator.simulation import FORWARD_SIGNALS, Simulation
from trackwatch.drivers.readings import Block
from trackwatch.models.diagnosis.finding import FaultStates, Finding


class NoAnalyser(Analyser):
    """Spares the fit where only the levels are of interest."""

    def submit(self, setup, entry):
        pass


def pipeline_for(setups, *, fit=False, restored=()):
    pipeline = Pipeline(setups, 10, Analyser() if fit else NoAnalyser())
    pipeline.restore(restored)
    return pipeline


def played(pipeline, recording):
    outputs = (output for batch in replay(pipeline, [recording]) for output in batch)
    return [output for output in outputs if isinstance(output, Finding)]


def recorded(scenes, hz=2.0, signals=FORWARD_SIGNALS, **options):
    simulations = [Simulation(scene) for scene in scenes]
    return blocks(simulations, simulations[0].times_s(hz), signals, **options)


def diagnose(*scenes, hz=2.0, signals=FORWARD_SIGNALS, fit=False, restored=()):
    pipeline = pipeline_for([scene.setup for scene in scenes], fit=fit, restored=restored)
    return played(pipeline, recorded(scenes, hz, signals))


def block_of(time_s, columns):
    """`columns` maps channel names to their readings."""
    values = np.column_stack(list(columns.values()))
    return Block("test", tuple(columns), time_s, values, np.zeros(values.shape, np.uint8), 0.0)


def raised(findings):
    return {str(finding.kind) for finding in findings if finding.present}


def changes(findings, kind, restored=()):
    """The findings that turned a fault of one kind on or off."""
    states, turned = FaultStates(restored), []
    told = {state.fault_key: state.present for state in restored}
    for finding in findings:
        state = states.note(finding) if finding.kind == kind else None
        if state and state.present not in (None, told.get(state.fault_key)):
            told[state.fault_key] = state.present
            turned.append(state)
    return turned


def faults_in_turn(findings, kind):
    """Whether each change of one kind, in turn, was to a fault."""
    return [state.present for state in changes(findings, kind)]
