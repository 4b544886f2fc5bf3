import pytest

from sdr.identity import Node
from sdr.radio import open_radio
from tests.contract.suite import RadioContract
from tests.sim_backend.remote.served import air_in_thread, configure, on_free_port


class TestRemote(RadioContract):
    @pytest.fixture(scope="class")
    @classmethod
    def testbed(cls):
        testbed = configure(on_free_port())
        with air_in_thread(testbed):
            yield testbed

    @pytest.fixture
    def radio(self, testbed):
        with open_radio(testbed, Node("ap", 1)) as radio:
            yield radio
