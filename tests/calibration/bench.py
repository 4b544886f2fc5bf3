"""Calibrating simulated radios in this process."""

from calibration import ROUTINES
from sdr.config import load_config
from sdr.identity import CPU, Node
from sdr.nodes.calibration_service.cpu import open_session
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.threads import with_simulated_aps

SMALL = ("aps.count=2", "cpu.antennas=2", "access.users=2")


def small(folder, *overrides, name="sim-b210", seed=1):
    return load_config(name, [*SMALL, f"calibration.directory={folder}", *overrides], seed)


def node_of(radio):
    return Node("ap", radio) if radio else CPU


def in_session(testbed, act, air=None, open_radio=None):
    def be_cpu(radio, hub):
        with open_session(testbed, radio, hub, testbed.aps.ids) as session:
            return act(session)

    return with_simulated_aps(testbed, CellFree(testbed), be_cpu, air=air, open_radio=open_radio)


def calibrate(testbed, routines=ROUTINES, air=None, open_radio=None):
    """The verdicts, by routine and radio."""

    def act(session):
        return {(v.routine, v.radio): v for batch in session.run(routines) for v in batch}

    return in_session(testbed, act, air, open_radio)


def problems(verdicts):
    return {place: verdict.problem for place, verdict in verdicts.items() if verdict.problem}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
