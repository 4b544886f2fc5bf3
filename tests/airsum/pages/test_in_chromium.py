"""The pages in a real browser. Tests wait for what happens, never for a time."""

import json
import re
from contextlib import closing
from dataclasses import replace

import pytest

from airsum.commands.sweep import sweep
from airsum.pages.monitor import Monitor
from airsum.pages.report import write_report
from sdr.config import override
from sdr.monitoring.views.observer import Views
from sdr.results import Event
from tests.airsum.pages.browser import Browser
from tests.airsum.pages.folders import HOSTILE, HTML, write_run
from tests.sdr.monitoring.health.runs import Player, taped
from tests.sdr.nodes.lab.programs import ENDLESS, Lab

VERDICT = "[role=status]"
INKED = """return [...document.querySelectorAll("canvas")].map((canvas) => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, i) => i % 4 == 3 && value).length;
})"""
OVERFLOWING = """return [document.documentElement, ...document.querySelectorAll(".card, .aps")]
    .filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.className)"""


@pytest.fixture(scope="module")
def chromium():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(chromium):
    chromium.resize(1366, 768)
    yield chromium
    complaints = chromium.complaints()
    chromium.open("about:blank")
    assert complaints == []


def assert_filled(browser, frames):
    browser.wait(lambda: [len(y) for y in browser.plotted(".nmse")] == [frames] * 2)
    browser.wait(lambda: browser.plotted(".map"))
    assert [len(y) for y in browser.plotted(".rates") if y] == [frames] * 2
    assert [len(y) for y in browser.plotted(".spectrum")] == [256]
    assert [len(y) for y in browser.plotted(".map")] == [4, 4]
    assert [pixels > 800 for pixels in browser.script(INKED)] == [True] * 4
    assert len(browser.texts(".aps .limiting")) == 1
    assert re.search(r"Total\u2212\d\d\.\d dB", browser.text(".budget"))


def assert_text_stays_text(browser):
    for selector in ("h1", ".notes", "[data-ap='2'] .name span"):
        assert browser.text(selector) == HTML
    assert browser.texts("main img, main script, main b:not(.limiting)") == []


def test_the_monitor_follows_a_run(browser):
    tape = taped()
    views = Views(override(tape.testbed, HOSTILE), 20)
    with Monitor(views, 0) as monitor:
        browser.open(monitor.url)
        browser.wait_for(VERDICT, "Starting: waiting for APs 1, 2, 3 and 4")
        player = Player(views).play(tape.items[:-5])
        assert_filled(browser, 15)
        assert "Healthy" in browser.text(VERDICT)
        assert browser.text(".radios") == "simulated radios"
        assert_text_stays_text(browser)

        player.play([*tape.items[-5:], Event(1, "left", 3, HTML)])
        browser.wait_for("[data-ap='3']", "absent")
        assert "AP 3 is not answering" in browser.text(VERDICT)
        assert HTML in browser.text(".events")
        assert_filled(browser, 20)
        loaded = browser.script("return performance.getEntriesByType('resource').map(e => e.name)")
        assert {name.rpartition("/")[0] + "/" for name in loaded} == {monitor.url}
        player.end()
        browser.wait_for(".notice", "The run has ended.")
    assert browser.text(".status") == "Ended"


def test_the_monitor_says_when_the_connection_is_lost(browser, monkeypatch):
    monkeypatch.setattr("airsum.pages.monitor.plotting_library", lambda: b"")
    views = Views(taped().testbed, 20)
    with Monitor(views, 0) as monitor:
        browser.open(monitor.url)
        browser.wait_for(".status", "Live")
        monkeypatch.setattr(views, "snapshot", lambda: 1 / 0)
        browser.wait_for(".notice", "The connection is lost")


def test_the_report_of_runs_and_a_sweep(browser, tmp_path):
    first = write_run(tmp_path / "<i>one", taped(), *HOSTILE)
    manifest = json.loads((first / "run.json").read_text())
    manifest["calibration"] = [{"node": "AP 1", "routine": "iq", "made": "today", "stale": HTML}]
    (first / "run.json").write_text(json.dumps(manifest))
    second = write_run(tmp_path / "two", taped("ota.p_max_dbm=-38"), simulated=False, killed=True)
    (second / "views.json").unlink()
    over = ["access.snr_db=0,5,10", "ota.scheme=paper,robust"]
    sweep(over=over, blocks=20, workers=1, out=tmp_path / "grid")
    browser.open(write_report([first, second, tmp_path / "grid"]))

    def turn_to(tab):
        browser.script(f"document.querySelectorAll('nav button')[{tab}].click()")

    browser.wait(lambda: browser.plotted(".terms"))
    assert browser.texts("nav button") == ["Comparison", "<i>one", "two", "grid"]
    one, two = browser.plotted(".nmse")
    assert max(one) < min(two)
    assert "ota.p_max_dbm-10.0-38.0" in browser.texts(".differences tr")

    turn_to(1)
    assert_filled(browser, 20)
    assert_text_stays_text(browser)
    assert "p_max_dbm: -10" in browser.text(".config")
    events = browser.texts(".events td.wrap")
    assert events[:3] == [
        "APs 1\u20134 have joined",
        "APs 1\u20134 are sounded",
        "the sum starts with 4 of 4 APs",
    ]
    assert browser.text(".calibration").count("∠") == 8
    assert f"not used: {HTML}" in browser.text(".calibration")

    turn_to(2)
    assert browser.texts(".radios, .status") == ["real radios", "Unfinished"]
    assert "No verdict" in browser.text(VERDICT)

    turn_to(3)
    assert [len(y) for y in browser.plotted(".ser")] == [3] * 4
    assert len(browser.texts(".results tbody tr")) == 6
    assert browser.script("return performance.getEntriesByType('resource').length") == 0


@pytest.mark.slow
@pytest.mark.parametrize("width", [1366, 390])
def test_sixty_four_aps_fit_and_the_one_in_trouble_comes_first(browser, width):
    def widened(result):
        aps = [replace(result.frame.aps[n % 4], ap=n + 1, limiting=n == 9) for n in range(64)]
        aps[40] = replace(aps[40], state="silent", late=True)
        return replace(result, frame=replace(result.frame, aps=tuple(aps)))

    views = Views(override(taped().testbed, ["aps.count=64", *HOSTILE]), 20)
    Player(views).play(map(widened, taped().results))
    browser.resize(width, 800)
    with Monitor(views, 0) as monitor:
        browser.open(monitor.url)
        browser.wait(lambda: browser.plotted(".map"))
        assert [name.split()[0] for name in browser.texts("td.name")][:3] == ["41", "10", "1"]
        assert browser.script(OVERFLOWING) == []


@pytest.mark.slow
def test_real_programs_are_killed(browser, tmp_path):
    with closing(Lab(tmp_path)) as lab:
        lab.air()
        aps, cpu = [lab.ap(ap) for ap in (1, 2, 3)], lab.cpu(options=(*ENDLESS, "--monitor-port=0"))
        cpu.sums_with(3)
        browser.open(re.search(r"the monitor is at (\S+)", cpu.said)[1])
        browser.wait(lambda: browser.plotted(".map"))
        browser.wait_for("[data-ap='2']", "in sum")
        aps[1].kill()
        browser.wait_for("[data-ap='2']", "absent")
        assert "AP 2 is not answering" in browser.text(VERDICT)
        cpu.kill()
        browser.wait_for(".notice", "The connection is lost")
    browser.open(write_report([cpu.run_folder]))
    browser.wait(lambda: browser.plotted(".map"))
    assert browser.text(".status") == "Unfinished"
