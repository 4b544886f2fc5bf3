"""The symbol-level model: the nodes' mathematics without waveforms, for Monte Carlo runs."""

from dsp.ratio import Ratio
from sim_backend.model.simulation import Simulation
from sim_backend.model.tally import Tally

__all__ = ["Ratio", "Simulation", "Tally"]
