import csv

import pytest

from airsum.figures import make
from airsum.figures.make import make_figures
from sdr.errors import InputError


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def curve(rows, metric, **wanted):
    return [
        float(row[metric])
        for row in rows
        if all(row[key.replace("__", ".")] == value for key, value in wanted.items())
    ]


def test_a_figure_comes_as_png_and_pdf_with_its_data(tmp_path, monkeypatch):
    monkeypatch.setattr(make, "_QUICK_BLOCKS", 100)
    files = make_figures(tmp_path, ["schemes-vs-power"], workers=1)["schemes-vs-power"]
    assert files["png"].read_bytes().startswith(b"\x89PNG")
    assert files["pdf"].read_bytes().startswith(b"%PDF")
    paper, robust = (curve(read(files["csv"]), "ser", ota__scheme=s) for s in ("paper", "robust"))
    assert paper == sorted(paper, reverse=True) and paper[3] > 20 * robust[3]


def test_the_figure_against_aps_has_the_baselines(tmp_path, monkeypatch):
    monkeypatch.setattr(make, "_QUICK_BLOCKS", 20)
    files = make_figures(tmp_path, ["ser-vs-aps"], ["access.snr_db=-5"], workers=1)
    *_, row = read(files["ser-vs-aps"]["csv"])
    rates = [float(row[name]) for name in ("ser", "ser_quantized", "ser_small_cells")]
    assert row["aps.count"] == "16" and rates[0] < rates[1] < rates[2]


def test_only_sending_in_turn_grows_with_the_network(tmp_path):
    rows = read(make_figures(tmp_path, ["channel-uses"])["channel-uses"]["csv"])
    assert set(curve(rows, "paper")) == {41} and set(curve(rows, "robust")) == {48}
    assert curve(rows, "raw_samples", aps__count="16") == [16 * 5 * (16 + 8) / 4]


def test_an_unknown_figure_is_refused(tmp_path):
    with pytest.raises(InputError, match="choose from nmse-vs-snr"):
        make_figures(tmp_path, ["ser"])


@pytest.mark.slow
def test_the_quick_figures_show_what_the_paper_reports(tmp_path):
    rows = {name: read(paths["csv"]) for name, paths in make_figures(tmp_path).items()}
    assert len(rows) == 8
    one_watt, five_watts = (
        {"ota__p_max_dbm": dbm, "ota__estimator": "lmmse"} for dbm in ("30.0", "37.0")
    )
    assert max(curve(rows["nmse-vs-snr"], "nmse_matched_filter_db", **one_watt)) < -45
    floors = [curve(rows["ser-vs-snr"], "ser", **power)[-1] for power in (one_watt, five_watts)]
    assert floors[0] > floors[1] > 0.01
    ample = rows["ser-vs-power"][-1]
    assert float(ample["ser"]) == pytest.approx(float(ample["ser_wired"]), rel=0.1)
    coded = curve(rows["coded-ber"], "ber", **five_watts)
    assert coded[0] > 0.1 and coded[-1] < 1e-3
    few, many = (
        {name: float(value) for name, value in rows["ser-vs-aps"][i].items() if name[:3] == "ser"}
        for i in (1, -1)
    )
    assert few["ser_quantized_high"] < few["ser_low"]
    assert many["ser_high"] < many["ser_quantized_low"]


def test_settings_change_a_figures_sizes_but_not_what_its_title_says():
    first, *_ = make._grid(make.RECIPES["coded-ber"], ["access.users=2", "access.code_rate=3/4"])
    assert (first.testbed.access.users, first.testbed.access.code_rate) == (2, "1/2")
