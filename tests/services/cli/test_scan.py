import csv
import io

import numpy as np
import pytest
from typer.testing import CliRunner

from stopewatch.errors import StopewatchError
from stopewatch_services.cli.app import app
from tests.support.mines import build_mine, scattered_events


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mine")
    mine = build_mine(folder, scattered_events(3, first_s=0.5, apart_s=0.6), seconds=2.5)
    assert "held-out" in command("surrogate", mine.site_path, "--out", folder / "surrogate").stderr
    return mine, ("scan", mine.site_path, mine.waveforms, "--surrogate", folder / "surrogate")


def test_scan_prints_each_event_once(scene):
    mine, scan = scene
    rows = list(csv.DictReader(io.StringIO(command(*scan, "--budget", 0).stdout)))
    places = np.array([[float(row[axis]) for axis in "xyz"] for row in rows])
    assert places == pytest.approx(np.array([source.position for source in mine.sources]), abs=5)
    assert all(float(row["log_bayes_factor"]) > 8 and float(row["cov_zz"]) > 0 and not row["rms_s"] for row in rows)


def test_scan_samples_and_plots(scene, tmp_path):
    mine = build_mine(tmp_path, scattered_events(1, first_s=0.3), seconds=0.8)
    printed = command("scan", mine.site_path, mine.waveforms, *scene[1][3:], "--plots", tmp_path / "plots").stdout
    (row,) = csv.DictReader(io.StringIO(printed))
    assert row["evidence"] == "nested"
    assert (tmp_path / "plots" / f"{row['id']}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("budget", [0, 500])
def test_the_global_run_keeps_to_its_budget(scene, tmp_path, budget):
    mine = build_mine(tmp_path, scattered_events(1, first_s=0.3), seconds=0.8)
    printed = command("scan", mine.site_path, mine.waveforms, *scene[1][3:], "--global", "--budget", budget).stdout
    assert [row["evidence"] for row in csv.DictReader(io.StringIO(printed))] == ["fallback"]


def test_a_surrogate_of_too_low_a_rate_is_pointed_out(tmp_path, caplog):
    mine = build_mine(tmp_path, [], seconds=0.5)
    command("surrogate", mine.site_path, "--out", tmp_path / "slow", "--rate", 500)
    printed = command("scan", mine.site_path, mine.waveforms, "--surrogate", tmp_path / "slow")
    assert f"--rate {mine.instruments[0].rate_hz:g}" in caplog.text + printed.stderr
    assert len(printed.stdout.splitlines()) == 1


def test_mistakes_name_their_option(scene, tmp_path):
    mine, scan = scene
    train = ("surrogate", mine.site_path, "--out", tmp_path / "out")
    for words, cause in (
        ((*scan, "--threshold", "nan"), "--threshold"),
        ((*scan, "--plots", mine.site_path), "--plots .* is a file"),
        ((*train[:3], mine.site_path / "out"), "--out .* is no folder"),
        ((*train, "--rate", "0"), "--rate 0"),
        ((*train, "--peak-hz", "50"), "--method waves"),
        ((*train, "--method", "waves", "--peak-hz", "5000"), "at most"),
        ((*train[:3], tmp_path), "is a folder"),
    ):
        with pytest.raises(StopewatchError, match=cause):
            command(*words)
