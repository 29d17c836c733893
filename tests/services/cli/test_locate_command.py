import csv
import io
import subprocess
import sys

import numpy as np
import obspy
import pytest

from stopewatch.errors import StopewatchError
from stopewatch.times import format_time
from stopewatch_services.cli.locate import locate
from tests.support.picks import inside, pick_site, picks_at, ray_times

SOURCE = np.array([310.0, 470.0, -1020.0])


@pytest.fixture
def rows(tmp_path):
    site = pick_site(tmp_path, inside(np.random.default_rng(0), 8))
    return [f"{p.station},{p.phase},{format_time(p.time_ns)}" for p in picks_at(site, ray_times(site, SOURCE))]


def write_picks(folder, **events):
    lines = [f"{event_id},{row}" for event_id, rows in events.items() for row in rows]
    (folder / "picks.csv").write_text("\n".join(["event_id,station,phase,time", *lines]))
    return folder / "picks.csv"


def test_a_short_event_and_an_unknown_station_do_not_stop_the_rest(tmp_path, rows):
    padded = [*rows, rows[0].replace("S000", "GHOST")]
    path = write_picks(tmp_path, first=padded, short=rows[:3], last=padded)
    command = [sys.executable, "-m", "stopewatch_services.cli", "locate", tmp_path, path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    events = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [event["id"] for event in events] == ["first", "last"]
    assert [float(events[1][axis]) for axis in "xyz"] == pytest.approx(SOURCE, abs=0.02)
    assert done.stderr.count("GHOST") == 1
    assert "'short' is not located" in done.stderr


def test_no_known_station_is_an_error_with_both_sets_of_names(tmp_path, rows):
    with pytest.raises(StopewatchError, match=r"picks\.csv.*X000.*S000"):
        locate(tmp_path, write_picks(tmp_path, only=[row.replace("S0", "X0") for row in rows]))


def test_no_located_event_is_an_error(tmp_path, rows):
    with pytest.raises(StopewatchError, match="no event could be located"):
        locate(tmp_path, write_picks(tmp_path, only=rows[:2]))


def test_quakeml_is_placed_by_the_sites_transform(tmp_path, rows, capsys):
    with (tmp_path / "site.toml").open("a") as stream:
        stream.write("\n[transform]\nlatitude = -30.0\nlongitude = 121.0\n")
    locate(tmp_path, write_picks(tmp_path, only=rows), "quakeml")
    (event,) = obspy.read_events(io.BytesIO(capsys.readouterr().out.encode()))
    assert event.origins[0].latitude == pytest.approx(-30 + SOURCE[1] / 110_850, abs=1e-4)
    assert event.origins[0].longitude == pytest.approx(121 + SOURCE[0] / 96_490, abs=1e-4)
