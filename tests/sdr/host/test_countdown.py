import logging

import pytest

from sdr.host.countdown import Countdown, ProgressReport, duration


def test_the_pace_leaves_out_the_start_up():
    now_s = 100.0
    countdown = Countdown(lambda: now_s)
    assert countdown.words(0, 100) == ""
    now_s += 60
    assert countdown.words(1, 99) == ""
    now_s += 18
    assert countdown.words(10, 90) == ", about 3 min left"
    assert countdown.words(100, 0) == ""


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.1, "1 s"),
        (59.6, "1 min"),
        (134, "2 min 10 s"),
        (598, "10 min"),
        (3590, "1 h"),
        (9000, "2 h 30 min"),
    ],
)
def test_durations(seconds, words):
    assert duration(seconds) == words


def test_a_pipe_gets_a_line_for_each_tenth(caplog):
    caplog.set_level(logging.INFO)
    with ProgressReport("9 blocks") as progress:
        for share in (0.05, 0.125, 0.15, 0.5):
            progress.update(share, ", about 3 s left")
    assert caplog.messages == [f"{n}% of 9 blocks, about 3 s left" for n in (12, 50)]
