"""What a node does when one poll brings the end of a session together with other messages."""

from collections import deque

import pytest

from calibration.measure.protocol import Begin
from sdr.config import load_config
from sdr.control.base import Link
from sdr.control.messages import (
    AccessGrant,
    Acknowledgement,
    CalibrationReply,
    CalibrationRequest,
    Farewell,
    Hello,
    Welcome,
)
from sdr.identity import CPU, Node
from sdr.nodes.calibration_service.ap import serve_ap
from sdr.nodes.ue.node import UserEquipment
from sdr.payloads.cellfree.codewords import codeword_layout
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile
from sdr.payloads.cellfree.file_transfer.packets import Framing
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.air import Air
from tests.sdr.nodes.ue.bench import CODED, SMALL


class Script(Link):
    """A link on which each poll gives the next batch of messages."""

    def __init__(self, *batches):
        self.batches, self.sent = deque(batches), []

    def poll(self):
        return self.batches.popleft() if self.batches else []

    def send(self, message):
        self.sent.append(message)


def run_alone(testbed, node, program):
    """Whether the program returned within a second."""
    air, returned = Air(testbed), []
    second = round(testbed.radio.sample_rate_hz)
    jobs = {
        CPU: lambda: air.radio(CPU).wait_until(second),
        node: lambda: returned.append(program(air.radio(node))),
    }
    air.run(jobs)
    return bool(returned)


def request(session, serial):
    return CalibrationRequest(session=session, serial=serial, task=Begin())


@pytest.mark.parametrize(
    ("ending", "answered", "rejoins"),
    [(Farewell(), [(1, 1)], True), (request(2, 1), [(1, 1), (2, 1)], False)],
    ids=["farewell", "another calibration"],
)
def test_an_ap_does_no_task_of_a_calibration_that_has_ended(ending, answered, rejoins):
    testbed = load_config("sim-b210", ["aps.count=1"])
    link = Script([request(1, 1)], [ending, request(1, 2)])
    payload = CellFree(testbed)
    run_alone(testbed, Node("ap", 1), lambda radio: serve_ap(testbed, payload, 1, radio, link))
    replies = [each for each in link.sent if isinstance(each, CalibrationReply)]
    assert [(reply.session, reply.serial) for reply in replies] == answered
    assert any(isinstance(each, Hello) for each in link.sent[2:]) == rejoins


@pytest.mark.parametrize("joined_before", [True, False])
def test_a_user_reports_no_failure_because_of_an_early_farewell(joined_before):
    """It is done if the last acknowledgement follows. If it had no chance, it waits for a CPU."""
    testbed, file = load_config("sim-b210", [*SMALL, *CODED]), OutgoingFile("f", b"hello")
    framing = Framing(codeword_layout(testbed.access, CellFree(testbed).layout.blocks), 1)
    transfer = framing.transfer_of(framing.stream(file.name, file.content))
    first = Welcome(session=5)
    last = AccessGrant(session=5, acknowledgement=Acknowledgement(9, transfer, 99, ()))
    link = Script([first], [Farewell(), last]) if joined_before else Script([first, Farewell()])

    def user(radio):
        UserEquipment(testbed, 1, radio, link, file).run()

    assert run_alone(testbed, Node("ue", 1), user) == joined_before
