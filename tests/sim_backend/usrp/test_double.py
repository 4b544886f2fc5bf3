"""The stand-in against the real binding: it must not forgive what UHD punishes."""

import inspect
import re
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pytest

from sdr.drivers import usrp as driver
from tests.sdr.drivers.usrp.bench import BALANCED, Bench, needs_uhd, uhd

pytestmark = [pytest.mark.driver, needs_uhd]


class Raw(Bench):
    """The stand-in without the driver."""

    def __init__(self, model="X310", changes=None, version=""):
        super().__init__(model, changes, version)
        self.types, self.usrp = self.double.uhd.types, self.double.uhd.multi_usrp("serial=A")
        self.rx = self.usrp.get_rx_stream(self.arguments([0, 1]))
        self.tx = self.usrp.get_tx_stream(self.arguments([0, 1]))
        request = self.types.TuneRequest(self.testbed.radio.frequency_hz)
        for channel in (0, 1):
            self.tuned = self.usrp.set_tx_freq(request, channel)
            self.usrp.set_rx_freq(request, channel)

    def arguments(self, channels):
        arguments = uhd.stream_args("fc32", "sc16")
        arguments.channels = channels
        return arguments

    def send(self, samples, after_s):
        metadata = self.types.TXMetadata()
        metadata.has_time_spec = metadata.end_of_burst = True
        metadata.time_spec = self.usrp.get_time_now() + self.types.TimeSpec(after_s)
        return self.tx.send(samples, metadata)

    def start(self):
        command = self.types.StreamCMD(self.types.StreamMode.start_cont)
        command.stream_now = False
        command.time_spec = self.usrp.get_time_now() + self.types.TimeSpec(0.01)
        self.rx.issue_stream_cmd(command)


def test_every_call_that_the_driver_makes_fits_a_signature_of_the_real_binding():
    """Real methods are looked up and their docstrings read. None is called."""
    calls = set()

    class Spy:
        def __init__(self, target):
            self._target = target

        def __getattr__(self, name):
            def call(*arguments, **named):
                wanted = [kind.__name__ for kind in map(type, (*arguments, *named.values()))]
                calls.add((name, tuple(zip_longest(wanted[::-1], [*named][::-1]))[::-1]))
                return getattr(self._target, name)(*arguments, **named)

            return call

    for model in ("B210", "X310"):
        with Bench(model) as bench:
            connect = bench.double.uhd.multi_usrp
            vars(bench.double.uhd)["multi_usrp"] = lambda address, c=connect: Spy(c(address))
            bench.open().findings()
    assert len(calls) > 30
    for name, kinds in calls:
        signatures = re.findall(
            rf"{name}\(self: [\w.]+(.*)\) ->", getattr(uhd.multi_usrp, name).__doc__
        )
        assert any(_fits(kinds, signature) for signature in signatures), (name, kinds)


def _fits(kinds, signature):
    """Newer bindings spell `int` as `SupportsInt`, and `float` as `SupportsFloat`."""
    parameters = signature.split(", ")[1:]
    given, rest = parameters[: len(kinds)], parameters[len(kinds) :]
    return (
        len(given) == len(kinds)
        and all(
            kind.lower() in text.lower() and text.startswith(name or "")
            for (kind, name), text in zip(kinds, given, strict=True)
        )
        and all("=" in text for text in rest)
    )


def test_the_driver_never_searches_for_devices_or_uses_the_helpers_that_retune():
    source = "".join(map(Path.read_text, Path(inspect.getfile(driver)).parent.glob("*.py")))
    assert not re.search(r"\.find\(|recv_num_samps|send_waveform", source)


@pytest.mark.parametrize(("version", "delivers"), [("4.3", False), ("4.8", False), ("4.10", True)])
def test_receiving_into_a_slice_counts_samples_that_old_releases_do_not_deliver(version, delivers):
    raw, buffer = Raw(version=version), np.zeros((2, 200), np.complex64)
    raw.start()
    metadata = raw.types.RXMetadata()
    assert raw.rx.recv(buffer[:, 100:], metadata) == 100 and buffer.any() == delivers
    kept = metadata.time_spec
    first = kept.to_ticks(1e6)
    assert raw.rx.recv(buffer, metadata) == 200 and buffer.any()
    assert kept.to_ticks(1e6) == first + 100  # a live reference


@pytest.mark.parametrize(
    ("model", "version", "follows"),
    [("X310", "4.3", True), ("X310", "4.8", True), ("X310", "4.10", False), ("B210", "4.3", False)],
)
def test_a_short_timeout_follows_a_networked_stream_on_old_releases(model, version, follows):
    raw, buffer = Raw(model, version=version), np.zeros((2, 16_000), np.complex64)
    raw.start()
    raw.double.elapse(0.0125)
    assert (raw.rx.recv(buffer, raw.types.RXMetadata(), 1e-4) == 16_000) == follows


@pytest.mark.parametrize(("model", "restart_s"), [("B210", 0.01), ("X310", 0.05)])
def test_uhd_restarts_a_stream_by_itself_once_its_overflow_has_been_read(model, restart_s):
    raw, buffer = Raw(model), np.zeros((2, 100_000), np.complex64)
    raw.start()
    raw.double.elapse(0.07)
    metadata = raw.types.RXMetadata()
    assert raw.rx.recv(buffer, metadata) and not raw.rx.recv(buffer, metadata)
    assert metadata.error_code == raw.types.RXMetadataErrorCode.overflow
    read_s = raw.usrp.get_time_now().get_real_secs()
    assert raw.rx.recv(np.zeros((2, 100), np.complex64), metadata) == 100
    assert metadata.time_spec.get_real_secs() - read_s == pytest.approx(restart_s, abs=1e-3)


def test_a_gain_between_two_steps_takes_the_lower():
    raw = Raw()
    raw.usrp.set_rx_gain(15.99, 0)
    assert raw.usrp.get_rx_gain(0) == 15.5


def test_two_channels_cannot_start_now():
    raw = Raw()
    with pytest.raises(RuntimeError, match="stream now"):
        raw.rx.issue_stream_cmd(raw.types.StreamCMD(raw.types.StreamMode.start_cont))


def test_shapes_and_types_go_wrong_as_in_uhd():
    raw = Raw()
    assert raw.send(np.zeros((500, 1), np.complex64), 0.01) == 1
    assert raw.send(np.zeros((2, 0), np.complex64), 0.02) == 0
    with pytest.raises(RuntimeError, match="dimensions"):
        raw.send(np.zeros(0, np.complex64), 0.03)
    assert raw.send(np.full((2, 100), 0.5 + 0j), 0.04) == 100
    assert np.abs(raw.sent[-1][1][:, 1:50:2]).max() == 0  # a double's halves, read as floats


def test_the_digital_mixer_restarts_with_each_burst_and_the_tail_is_lost():
    raw = Raw(changes=BALANCED | {"radio.frequency_hz": 2.412e9})
    for after_s in (0.01, 0.01014):
        raw.send(np.full((2, 100), 0.5, np.complex64), after_s)
    (start, first), (later, second) = raw.sent
    np.testing.assert_allclose(first[:, :80], first[0, 0], atol=1e-3)
    expected = np.exp(-2j * np.pi * raw.tuned.actual_dsp_freq * (later - start) / 1e6)
    assert second[0, 0] / first[0, 0] == pytest.approx(expected, abs=0.01)
    assert abs(expected - 1) > 0.5 and not first[:, -10:].any()


def test_a_b210_refuses_two_channels_one_way_and_one_the_other():
    raw = Raw("B210")
    with pytest.raises(RuntimeError, match="2 RX 1 TX"):
        raw.usrp.get_tx_stream(raw.arguments([0]))
