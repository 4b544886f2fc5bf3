import sys

import numpy as np
import pytest

from dsp.detection import Detection, detect, register_detector, soft_detect
from dsp.errors import PluginError
from dsp.fading import complex_normal
from dsp.modulation import qam
from dsp.registry import DETECTORS, SCHEMES
from dsp.schemes import RobustScheme, Scales, Scheme, make_scheme, register_scheme
from dsp.statistics import Sums, gramian, matched_filter
from sdr.config.algorithms import DETECTOR, SCHEME, built_in_names
from tests import plugins
from tests.plugins import forgotten_plugins  # noqa: F401

SNR, QAM = 4.0, qam(16)


def link(blocks=5):
    rng = np.random.default_rng(1)
    channels, labels = complex_normal(rng, (blocks, 6, 3)), rng.integers(16, size=(blocks, 3, 8))
    received = SNR**0.5 * channels @ QAM.points[labels] + complex_normal(rng, (blocks, 6, 8))
    return Sums(gramian(channels), matched_filter(channels, received)), labels


def test_the_config_knows_exactly_the_built_in_names():
    assert (built_in_names(DETECTOR), built_in_names(SCHEME)) == (list(DETECTORS), list(SCHEMES))


def test_estimates_labels_and_a_detection_all_give_the_same_decisions():
    sums, _ = link()
    expected = detect(sums, SNR, QAM, "ls")
    for result in (expected.symbols, expected.labels.astype(np.uint8), expected):
        register_detector("mine")(lambda *_, result=result: result)
        assert np.array_equal(detect(sums, SNR, QAM, "mine").labels, expected.labels)


def test_a_detector_gets_the_keywords_that_it_names_and_cannot_spoil_the_sums():
    sums, seen = link()[0], []
    sums = Sums(sums.gramian, sums.matched_filter, matched_filter_noise=np.ones(3))
    before = sums.matched_filter.copy()

    @register_detector("mine")
    def mine(sums, snr, constellation, max_nodes):
        seen.append((max_nodes, sums.matched_filter_noise is None))
        sums.matched_filter[...] = 0
        return sums.matched_filter

    for noise in (True, False):
        detect(sums, SNR, QAM, "mine", max_nodes=7, fronthaul_noise=noise)
    assert seen == [(7, False), (7, True)]
    assert np.array_equal(sums.matched_filter, before)


def test_llrs_from_estimates_tell_nearly_as_much_as_the_exact_ones_of_that_detector():
    exec(plugins.DETECTOR, {})
    sums, labels = link(2000)
    signs = 2.0 * QAM.bits(labels) - 1
    mine, exact = (
        1 - np.logaddexp2(0, -signs * soft_detect(sums, SNR, QAM, name).llrs / np.log(2)).mean()
        for name in ("zf", "ls")
    )
    assert 0.7 < exact - 0.005 < mine <= exact + 0.001


def test_its_own_llrs_are_used_and_clipped():
    sums, labels = link()
    llrs = 50.0 * QAM.bits(labels) - 1
    register_detector("mine", soft=lambda *_: llrs)(lambda *_: labels)
    assert np.array_equal(soft_detect(sums, SNR, QAM, "mine", clip=9).llrs, llrs.clip(-9, 9))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda s, *_: 1 / 0, r"raised ZeroDivisionError at .*test_registration.py:\d+: division"),
        (lambda s, *_: sys.exit(3), "raised SystemExit"),
        (lambda s, *_: None, r"returned None; return symbols .* \[5, 3, 8\]"),
        (lambda s, *_: (1, 2), "returned a tuple"),
        (lambda s, *_: s.matched_filter.swapaxes(1, 2), r"the shape \[5, 8, 3\]"),
        (lambda s, *_: s.matched_filter * np.nan, "NaN"),
        (lambda s, *_: np.full((5, 3, 8), 16), "labels from 16 to 16; return labels from 0 to 15"),
        (lambda s, *_: np.full((5, 3, 8), "a"), "return complex numbers"),
        (lambda s, *_: Detection(s.matched_filter, s.matched_filter, 0), "return whole numbers"),
    ],
)
def test_a_faulty_detector_is_named(function, words):
    register_detector("mine")(function)
    with pytest.raises(PluginError, match=f"the detector 'mine' .*{words}"):
        detect(link()[0], SNR, QAM, "mine")


@pytest.mark.parametrize("base", ["paper", "balanced", "robust", "capped"])
@pytest.mark.parametrize("size", [(1, 1, 1), (3, 8, 2), (8, 1, 4), (64, 200, 2)])
def test_a_scheme_that_declares_its_power_is_accepted(base, size):
    members = {"__module__": __name__, "encode": lambda *all_: 2 * Scheme.encode(*all_)}
    members["stream_energy"] = lambda *all_: 4 * Scheme.stream_energy(*all_)
    register_scheme("mine")(type("Mine", (SCHEMES[base].item,), members))
    assert make_scheme("mine", *size).channel_uses == make_scheme(base, *size).channel_uses


def refuse(*_):
    raise KeyError("gone")


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"scales": refuse}, r"raised KeyError at .*:\d+: 'gone'"),
        ({"scales": lambda *_: None}, "returned None from scales; return a Scales"),
        ({"scales": lambda *_: Scales(np.ones(2), np.ones(3))}, r"the shape \[2\]; .* rows"),
        ({"scales": lambda *_: Scales(np.ones(3), -np.ones(3))}, "negative"),
        ({"lanes": lambda _: 2}, "as its lanes; make that a property"),
        ({"encode": lambda _, sums, *__: sums.gramian}, r"return the lanes .* \[3, 2, 2, 11\]"),
        ({"decode": lambda _, lanes, *__: Sums(lanes, lanes)}, "return the Gramian"),
        ({"encode": lambda *all_: 2 * Scheme.encode(*all_)}, "sends 6.0 dB more than its stream"),
        ({"stream_energy": lambda *all_: Scheme.stream_energy(*all_) / 2}, "sends 3.0 dB more"),
    ],
)
def test_a_faulty_scheme_is_named_as_it_is_made(members, words):
    register_scheme("mine")(type("Mine", (RobustScheme,), {"__module__": __name__, **members}))
    with pytest.raises(PluginError, match=f"the scheme 'mine' .*{words}"):
        make_scheme("mine", 3, 8, 2)


@pytest.mark.parametrize(
    ("register", "words"),
    [
        (lambda: register_detector("lmmse")(refuse), "is a built-in detector"),
        (lambda: register_scheme("capped")(type("Mine", (RobustScheme,), {})), "built-in scheme"),
        (lambda: register_detector(refuse), "is no name"),
        (lambda: register_detector("My Detector"), "is no name"),
        (lambda: register_detector("mine")(lambda sums: 0), "must be a function of"),
        (lambda: register_scheme("mine")(dict), "must be a subclass"),
        (lambda: register_scheme("mine")(type("Mine", (Scheme,), {})), "must also define .*pack"),
    ],
)
def test_a_wrong_registration_is_refused(register, words):
    with pytest.raises(PluginError, match=words):
        register()
