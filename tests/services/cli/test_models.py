"""Stored models: listing and exporting them, and relocating with them."""

import csv
import io
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from stopewatch.errors import StopewatchError
from stopewatch.messages.codec import encode
from stopewatch.messages.models import Pin, VelocityChange, VelocityModel
from stopewatch.messages.seismic import Event
from stopewatch.site.loading import load_site
from stopewatch.times import format_time
from stopewatch.tomography.export import from_npz, to_npz
from stopewatch_services.cli.models import models
from stopewatch_services.cli.relocate import relocate
from stopewatch_services.runtime.pins import FILE_NAME
from stopewatch_services.store.reader import open_catalogue
from stopewatch_services.store.writer import Store
from tests.support.catalogues import TIME_NS, origin
from tests.support.estimates import estimate_of
from tests.support.picks import SPEEDS, inside, pick_site, picks_at, ray_times

FASTER = 1.15  # the rock, than the site file says
SOURCES = inside(np.random.default_rng(1), 3)
SETTINGS = "table_step_m = 100\n[location]\nstation_terms = false\n[tomography]\nenabled = true\n"


def model(number, factor):
    data = to_npz(estimate_of(SPEEDS[0] * factor, SPEEDS[1] * factor))
    return VelocityModel(
        number=number, from_ns=TIME_NS, data=data, events=500 * number, held_out_before_s=2e-3, held_out_after_s=1e-3
    )


@pytest.fixture
def mine(tmp_path):
    """Three events that stand in one wrong place, with stale station terms, and two models: the second is right."""
    site = pick_site(tmp_path, inside(np.random.default_rng(0), 8), extra=SETTINGS)
    stale_s = np.linspace(-0.01, 0.01, 8)[:, None]
    change = VelocityChange(id="c", time_ns=TIME_NS, centre=(1, 2, 3), radius_m=90, phase="P", share=-0.03, sigmas=6)
    with closing(Store(site, tmp_path)) as store:
        for n, source in enumerate(SOURCES):
            picks = picks_at(site, ray_times(site, source) / FASTER + n, corrections_s=stale_s)
            located = replace(origin(f"e{n}", at_s=n, flags=("edge", "overlapped")), picks=picks)
            store.write(Event(id=f"e{n}", revision=2, origin=located, kind="blast"))
        for message in (model(1, 0.9), model(2, FASTER), change):
            store.write(message)
        store.commit()
    return tmp_path


def column(folder, *names):
    with open_catalogue(folder) as catalogue:
        return [[row[name] for name in names] if names[1:] else row[names[0]] for row in catalogue.events()]


def test_models_and_changes_are_listed_and_a_model_is_exported(mine, capsys):
    models(str(mine), "csv")
    assert [row["events"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out))] == ["500", "1000"]
    models(str(mine))
    assert "-0.03" in capsys.readouterr().out
    models(str(mine), model=1, out=mine / "new" / "one.npz")
    assert from_npz((mine / "new" / "one.npz").read_bytes()).vp == pytest.approx(0.9 * SPEEDS[0])


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"model": 10**30, "vtk": "m.vtk"}, "the latest is 2"),
        ({"model": 1}, "Add --out"),
        ({"out": "site.toml"}, r"ends in \.npz"),
        ({"plot": "site.toml/m.png"}, "no folder"),
    ],
)
def test_mistakes_are_named(mine, options, complaint):
    with pytest.raises(StopewatchError, match=complaint):
        models(str(mine), **{name: value if name == "model" else mine / value for name, value in options.items()})


def test_relocation_finds_the_truth_keeps_labels_and_history_and_is_not_repeated(mine):
    relocate(mine, mine)
    relocate(mine, mine)
    assert np.array(column(mine, "x", "y", "z")) == pytest.approx(SOURCES, abs=0.5)
    assert column(mine, "model", "revision", "kind", "mw", "flags") == [[2, 1002, "blast", 0.7, "overlapped"]] * 3
    with open_catalogue(mine) as catalogue:
        assert [event.origin.model for event in catalogue.revisions("e0")] == [0, 2]


def test_a_pin_and_a_span_are_followed_and_a_rollback_is_a_revision(mine):
    (mine / FILE_NAME).write_bytes(encode(Pin(issued_ns=1, number=1, data=model(1, 0.9).data)))
    relocate(mine, mine, since=format_time(TIME_NS + 10**9 // 2))
    assert column(mine, "model") == [0, 1, 1]
    relocate(mine, mine, model=0)
    assert column(mine, "model", "revision") == [[0, 2], [0, 2002], [0, 2002]]


def test_the_last_pin_that_reached_the_store_outranks_an_older_file(mine):
    (mine / FILE_NAME).write_bytes(encode(Pin(issued_ns=1, number=2)))
    with closing(Store(load_site(mine), mine)) as store:
        store.write(Pin(issued_ns=3, number=1))
        store.write(Pin(issued_ns=2, number=None))
    relocate(mine, mine)
    assert column(mine, "model") == [1, 1, 1]


def test_new_speeds_in_the_site_file_count_as_another_model(mine):
    path = load_site(mine).path
    path.write_text(path.read_text().replace("5600.0", f"{5600 * FASTER}").replace("3250.0", f"{3250 * FASTER}"))
    for _ in range(2):
        relocate(mine, mine, model=0)
    assert np.array(column(mine, "x", "y", "z")) == pytest.approx(SOURCES, abs=0.5)
    assert column(mine, "revision") == [1002] * 3


def test_another_mines_site_file_is_refused(mine):
    (mine / "site.toml").write_text((mine / "site.toml").read_text().replace("Picks", "Other"))
    with pytest.raises(StopewatchError, match="that of 'Picks'"):
        relocate(mine, mine)
