import numpy as np

from sdr.grid.plot import Chart, save_figure


def lines(axes):
    return {line.get_label(): np.asarray(line.get_ydata()).tolist() for line in axes.lines}


def test_a_baseline_is_drawn_once_for_the_curves_that_share_it():
    rows = [
        {"x": x, "p": p, "ser": 0.1 / x, "ser_quantized": 0.4 / p / x}
        | {"ser_wired": 0.01 / x, "ser_local": 0.2 / x, "ser_small_cells": 0.3 / x}
        for p in (1, 2)
        for x in (2, 1)
    ]
    figure = Chart("x", "x", ["p"], ["ser"]).draw(rows, "")
    assert lines(figure.axes[0]) == {
        "over the air, p = 1": [0.1, 0.05],
        "over the air, p = 2": [0.1, 0.05],
        "digital, p = 1": [0.4, 0.2],
        "digital, p = 2": [0.2, 0.1],
        "wired": [0.01, 0.005],
        "local MMSE": [0.2, 0.1],
        "small cells": [0.3, 0.15],
    }
    assert [text.get_text() for text in figure.legends[0].texts] == list(lines(figure.axes[0]))


def test_throughput_is_in_megabits_on_a_linear_axis_from_zero():
    rows = [{"x": x, "throughput_bps": bps} for x, bps in enumerate([3e6, None, 0, 2.5e6])]
    (axes,) = Chart("x", "x", [], ["throughput_bps"]).draw(rows, "").axes
    np.testing.assert_array_equal(lines(axes)["over the air"], [3, np.nan, 0, 2.5])
    bottom, top = axes.get_ylim()
    assert axes.get_yscale() == "linear" and bottom == 0 and 3 < top < 4


def test_rows_without_any_figure_can_be_drawn(tmp_path):
    metrics = ["ser", "throughput_bps", "nmse_gramian_db"]
    rows = [dict.fromkeys([*metrics, "ser_wired", "ser_low"]) | {"x": x} for x in "ab"]
    figure = Chart("x", "x", [], metrics).draw(rows, "")
    save_figure(figure, tmp_path / "plot.png")
    assert [list(lines(axes)) for axes in figure.axes] == [["over the air"]] * 3
