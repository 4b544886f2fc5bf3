"""The address `emulated:MODEL`, on the air of another thread."""

import pytest

from sdr.config import load_config
from sdr.config.radio import hardware_of, is_real
from sdr.errors import InputError
from sdr.identity import CPU
from sdr.radio import Outcome, open_radio
from tests.contract.suite import marker, send_and_listen
from tests.sdr.drivers.usrp.bench import needs_uhd
from tests.sim_backend.remote.served import air_in_thread, on_free_port

pytestmark = [pytest.mark.driver, needs_uhd]


def emulated(address, *settings):
    return load_config("usrp-x310", on_free_port(f"cpu.radio.address={address}", *settings))


@pytest.mark.parametrize("address", ["emulated:", "emulated:pluto", "Emulated: B 210"])
def test_a_model_that_is_not_emulated_is_refused_with_the_choices(address):
    with pytest.raises(InputError, match=r"cpu\.radio\.address is .* emulated:b210, emulated:n310"):
        open_radio(emulated(f'"{address}"'), CPU)


def test_an_emulated_radio_never_passes_for_a_real_one():
    config = emulated("emulated:x310").radio_of(CPU)
    assert (is_real(config), hardware_of(config)) == (False, "emulated usrp")
    config = emulated("addr=emulated").radio_of(CPU)
    assert (is_real(config), hardware_of(config)) == (True, "usrp")


@pytest.mark.slow
def test_a_refused_radio_leaves_the_air_for_the_next_and_arguments_reach_it():
    testbed = emulated("emulated:x410")
    right = testbed.model_copy(
        update={"cpu": emulated("Emulated:X410,master_clock_rate=250e6").cpu}
    )
    with air_in_thread(testbed):
        with pytest.raises(InputError, match="master_clock_rate"):
            open_radio(testbed, CPU)
        with open_radio(right, CPU) as radio:
            assert radio.capabilities.simulated and radio.capabilities.model == "USRP X410"
            assert radio.receive(radio.now(), 1000).outcome is Outcome.OK
            with pytest.raises(InputError, match="already in use"):
                open_radio(right, CPU)
            radio.set_gains(50, 30)
            assert send_and_listen(radio, marker(radio))
