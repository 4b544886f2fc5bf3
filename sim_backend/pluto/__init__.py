"""A stand-in for a Pluto on the simulated air, which the real pyadi-iio and libiio talk to."""

from sim_backend.pluto.stand_in import PlutoStandIn

__all__ = ["PlutoStandIn"]
