"""`airsum doctor`, on simulated radios and on both drivers' stand-ins."""

import json
import re
import sys

import pytest

from airsum.commands.doctor import doctor
from airsum.doctor import sending
from airsum.doctor.examination import examine
from sdr.config import load_config
from sdr.config.sim import Fault
from sdr.drivers.findings import failure
from sdr.errors import InputError, RunError
from sdr.identity import CPU, Node
from sdr.radio import RadioError
from sim_backend.air import Air
from sim_backend.pluto import PlutoStandIn
from sim_backend.usrp.bench import UsrpDouble
from tests.airsum.test_cli import airsum
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.drivers.usrp.bench import ONE_BOARD, needs_uhd

AP = Node("ap", 1)


@pytest.fixture(autouse=True)
def few_bursts(monkeypatch):
    monkeypatch.setattr(sending, "_BURSTS", 3)


class Bench:
    """Each opening gets a new air, on which `open_on(air, testbed, node)` puts a radio."""

    def __init__(self, open_on=lambda air, _, node: air.radio(node)):
        self._open_on, self.sent = open_on, []

    def examine(self, *overrides, name="sim-b210", node=AP, transmit=False):
        found = examine(load_config(name, overrides), node, transmit, self._open)
        return {finding.check: finding for finding in found}

    def _open(self, testbed, node):
        self.air = Air(testbed)
        self.air.tap(lambda _, samples, __, dbm: self.sent.append((samples, dbm)))
        return self._open_on(self.air, testbed, node)


def troubles(found):
    return {check: f.status for check, f in found.items() if f.status in ("warning", "failed")}


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text)]


def test_the_default_testbed_is_healthy_and_prints_json_alone():
    done = airsum("doctor", "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["node"], report["ok"]) == (0, "cpu", True)
    assert {"airsum", "radio", "levels", "lead time"} <= {f["check"] for f in report["findings"]}


@pytest.mark.parametrize("node", [CPU, AP])
def test_nothing_is_sent_unless_asked(node):
    bench = Bench()
    found = bench.examine(node=node)
    assert not troubles(found) and found["lead time"].status == "skipped" and not bench.sent


def test_what_is_sent_stays_within_p_max_and_shows_the_true_latency():
    bench = Bench()
    found = bench.examine("ota.p_max_dbm=-20", transmit=True)
    assert not troubles(found)
    powers_mw = [
        (abs(samples) ** 2).mean(1).sum() * 10 ** (dbm / 10) for samples, dbm in bench.sent
    ]
    assert sum(power > 0 for power in powers_mw) == 2 and max(powers_mw) <= 0.01
    lag = numbers(found["transmitter 2"].detail)[1]
    assert lag == pytest.approx(bench.air.truth(AP).latency_samples, abs=1)


def test_levels_are_the_thermal_noise():
    noises = (f"sim.impairments.noise_figure_db={figure_db}" for figure_db in (20, 30))
    low, high = (numbers(Bench().examine(noise)["levels"].detail)[0] for noise in noises)
    assert high - low == pytest.approx(10, abs=1)


def test_a_host_that_needs_more_lead_than_it_has_is_told_how_much():
    slow = "sim.impairments.lead_time_s=0.006"
    finding = Bench().examine(slow, "radio.lead_time_s=0.003", transmit=True)["lead time"]
    assert finding.status == "failed" and numbers(finding.detail)[1:] == [7, 3]
    remedied = f"radio.lead_time_s={numbers(finding.remedy)[0]}"
    assert not troubles(Bench().examine(slow, remedied, transmit=True))


def test_a_turnaround_that_the_lead_uses_up_is_told_how_long_to_be():
    finding = Bench().examine("radio.lead_time_s=0.03")["turnaround"]
    remedied = f"frame.turnaround_s={numbers(finding.remedy)[0]}"
    assert finding.status == "failed"
    assert not troubles(Bench().examine("radio.lead_time_s=0.03", remedied))


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["radio.tx_gain_db=60"], {"power": "warning"}),
        (["sim.impairments.noise_figure_db=50", "radio.rx_gain_db=76"], {"levels": "warning"}),
        (["sim.isolation_db=200", "aps.antennas=1"], {"transmitter 1": "warning"}),
        (
            ["sim.impairments.lead_time_s=0.5", "radio.lead_time_s=0.003", "aps.antennas=1"],
            {"transmitter 1": "failed", "lead time": "failed"},
        ),
    ],
)
def test_each_trouble_is_found_alone_and_has_a_remedy(overrides, expected):
    found = Bench().examine(*overrides, transmit=True)
    assert troubles(found) == expected and all(found[check].remedy for check in expected)


def test_lost_samples_fail():
    def lossy(air, _, node):
        air.inject(Fault(node="ap1", time_s=0.5, kind="overflow"))
        return air.radio(node)

    assert troubles(Bench(lossy).examine()) == {"reception": "failed"}


def test_a_failed_check_is_a_failed_run(capsys):
    with pytest.raises(RunError, match="failed: turnaround"):
        doctor("sim-b210", ap=1, overrides=["radio.lead_time_s=0.03"])
    assert "set frame.turnaround_s" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ap": 0}, "use 1 to 8"),
        ({"ap": 9}, "use 1 to 8"),
        ({"user": 1}, "access.source live"),
        ({"user": 5, "overrides": ["access.source=live"]}, "use 1 to 4"),
        ({"ap": 1, "user": 1}, "give one"),
        ({"overrides": ["radio.driver=hackrf"]}, "use one of: pluto, sim, usrp"),
        ({"overrides": ["radio.rx_gain_db=90"]}, "use 0 to 76"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        doctor("sim-b210", **arguments)


@pytest.mark.parametrize(("name", "module"), [("usrp-b210", "uhd"), ("pluto", "iio")])
def test_a_fresh_template_is_told_of_its_library_and_its_address(name, module, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"cpu\.radio\.address"):
        doctor(name, json=True)
    library, radio = (f for f in json.loads(capsys.readouterr().out)["findings"] if f["remedy"])
    assert "install" in library["remedy"] and "address" in radio["detail"]


def test_a_librarys_semicolon_does_not_start_the_remedy():
    finding = failure("radio", RadioError("it does not open (busy; code 6); stop it; retry"))
    assert (finding.detail, finding.remedy) == ("it does not open (busy; code 6)", "stop it; retry")


def usrp(**wiring):
    def open_on(air, testbed, node):
        double = UsrpDouble(air, testbed, node)
        vars(double.wiring).update(wiring)
        return double.open_radio(testbed)

    return Bench(open_on)


@pytest.mark.driver
@needs_uhd
def test_a_usrp_shows_its_locks_and_the_lead_of_its_link():
    bench = usrp(latency_s=4e-3)
    found = bench.examine(f"radio.address={ONE_BOARD}", "radio.lead_time_s=0.008")
    assert not troubles(found) and {"reference", "PPS", "oscillators"} <= found.keys()
    assert not bench.sent
    found = bench.examine(f"radio.address={ONE_BOARD}", transmit=True)
    assert troubles(found) == {"lead time": "failed"}
    assert numbers(found["lead time"].detail)[1:] == [5, 3]


@pytest.mark.driver
@needs_uhd
@pytest.mark.parametrize("cable", ["reference", "pps", "connected"])
def test_a_usrp_without_a_cable_sends_nothing_even_when_asked(cable):
    bench = usrp(**{cable: False})
    with pytest.raises(RadioError, match="; check"):
        bench.examine(f"radio.address={ONE_BOARD}", transmit=True)
    assert not bench.sent


@pytest.mark.driver
@needs_libiio
def test_a_pluto_is_silent_until_asked_and_then_finds_its_shortest_queue():
    bench = Bench(lambda air, testbed, node: PlutoStandIn(air, testbed, node).open_radio())
    found = bench.examine(name="sim-pluto")
    assert not troubles(found) and "streams" in found and not bench.sent
    found = bench.examine(name="sim-pluto", transmit=True)
    assert not troubles(found) and numbers(found["transmitter 1"].detail)[1] == 0
    assert numbers(found["lead time"].detail)[1:] == [10, 40]
