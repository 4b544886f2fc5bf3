"""Refusing to simulate a config that names other radios."""

from sdr.config import Testbed
from sdr.config.testbed import members_of
from sdr.errors import InputError
from sdr.identity import CPU

_FOR_A_RUN = (
    "`airsum run` only simulates; start `python -m sdr.run_cpu` and `python -m sdr.run_ap --id N`"
)


def require_simulated(testbed: Testbed, advice: str = _FOR_A_RUN) -> None:
    for node in (CPU, *members_of(testbed)):
        if (driver := testbed.radio_of(node).driver) != "sim":
            raise InputError(
                f"radio.driver is {driver!r} for {node}, but {advice} on the radios' hosts"
            )
