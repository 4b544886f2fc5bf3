"""Short simulated runs, kept so that several tests can watch the same one."""

from dataclasses import replace
from functools import cache

from sdr.config import load_config
from sdr.results import Aligned, Event, Observer, Result, Summary
from sim_backend.simulation import simulate

SMALL = ("aps.count=4", "access.symbols_per_block=4", "frame.data_symbols=16")


class Tape(Observer):
    def __init__(self, testbed):
        self.testbed, self.items = testbed, []

    def on_result(self, item):
        self.items.append(item)

    on_event = on_aligned = on_result

    @property
    def results(self):
        return [item for item in self.items if isinstance(item, Result)]

    def looped(self, frames):
        """Its results again and again, as a longer run's."""
        results = self.results
        period_s = results[1].frame.time_s - results[0].frame.time_s
        for sequence in range(frames):
            result = results[sequence % len(results)]
            time_s = results[0].frame.time_s + sequence * period_s
            yield replace(result, frame=replace(result.frame, sequence=sequence, time_s=time_s))


class Player:
    """Tells observers of a run, as the pipeline does."""

    def __init__(self, *observers, simulated=True):
        self.observers, self.summary = observers, Summary(simulated)
        for observer in observers:
            observer.on_start(self.summary)

    def play(self, items):
        for item in items:
            if isinstance(item, Result):
                self.summary.add(item)
            hook = {Result: "on_result", Event: "on_event", Aligned: "on_aligned"}[type(item)]
            for observer in self.observers:
                getattr(observer, hook)(item)
        return self

    def end(self, complete=True):
        for observer in self.observers:
            observer.on_end(complete)
        return self.summary


@cache
def taped(*settings, config="sim-b210", frames=20):
    tape = Tape(load_config(config, [*SMALL, *settings]))
    simulate(tape.testbed, frames, [tape])
    return tape


def fault(node, kind, **more):
    keys = {"node": node, "kind": kind, "time_s": 0, **more}
    return f"sim.faults=[{{{', '.join(f'{key}: {value}' for key, value in keys.items())}}}]"
