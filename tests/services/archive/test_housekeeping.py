"""What is deleted, and in which order."""

import os
import shutil
from contextlib import closing

import pytest
from sqlalchemy import select

from stopewatch.messages.seismic import Recording
from stopewatch.settings.archive import Archiving
from stopewatch_services.archive.housekeeping import GB, Housekeeper
from stopewatch_services.archive.layout import DAY_NS, day_files
from stopewatch_services.archive.retention import ArchiveRetention
from stopewatch_services.archive.writer import Archive
from stopewatch_services.monitoring.metrics import Metrics
from stopewatch_services.store import tables
from stopewatch_services.store.cuts import CutsRetention
from stopewatch_services.store.database import Database
from stopewatch_services.store.writer import Store
from tests.support.catalogues import origin, small_site
from tests.support.records import T0_NS, noise, records

FAR = 20_000  # days
UNIT = 512  # bytes of each day file and each cut


@pytest.fixture
def keep(tmp_path):
    """Days 0 to 4 and one far ahead, and a cut on each of the five. Gives the days that are left of both."""
    site, archive = small_site(tmp_path), Archive(tmp_path)
    archive.append([records(noise(at_s=day * 86_400.0))[0] for day in (*range(5), FAR)], 1)
    shift_s = (T0_NS - origin("e", at_s=0).solution.time_ns) // 10**9
    with closing(Store(site, tmp_path)) as store:
        for day in range(5):
            store.write(Recording(origin=origin(f"{day}", at_s=shift_s + day * 86_400), windows=[], data=bytes(UNIT)))
        store.commit()

    def keep(**settings):
        with closing(CutsRetention(tmp_path)) as cuts:
            parts = ArchiveRetention(archive), cuts, Metrics(site.settings.monitoring)
            keep.house = Housekeeper(Archiving(**settings), tmp_path, *parts, lambda: T0_NS + 4 * DAY_NS + 1)
            keep.house.look()
        with closing(Database(tmp_path, writable=False)) as database, database.transaction() as connection:
            listed = {tmp_path / path for path in connection.scalars(select(tables.cuts.c.path))}
        assert listed == set(tmp_path.glob("cuts/*/*/*"))
        days = sorted((start_ns - T0_NS) // DAY_NS for start_ns, _ in day_files(archive.root))
        return days, sorted(int(path.stem) for path in listed)

    return keep


def test_ages_count_from_the_trusted_data(keep, tmp_path):
    assert keep(keep_days=1.5, cuts_keep_days=1.5) == ([2, 3, 4, FAR], [3, 4])
    assert len(list(tmp_path.glob("cuts/*"))) == 2
    os.utime(max(day_files(tmp_path / "archive"))[1], (0, 0))
    assert keep()[0] == [2, 3, 4]


def test_sizes_shed_the_far_future_and_then_the_oldest(keep):
    assert keep(max_gb=3.5 * UNIT / GB, cuts_max_gb=2.5 * UNIT / GB) == ([2, 3, 4], [3, 4])


@pytest.mark.parametrize(
    ("free", "left", "room"),
    [
        (10, ([0, 1, 2, 3, 4, FAR], [0, 1, 2, 3, 4]), True),
        (9.5, ([2, 3, 4], [0, 1, 2, 3, 4]), True),
        (4.5, ([], [2, 3, 4]), False),
        (0, ([], [4]), False),
    ],
)
def test_a_full_disk_sheds_the_archive_before_the_cuts(keep, monkeypatch, free, left, room):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (GB, 0, free * UNIT))
    assert keep(min_free_gb=9.99 * UNIT / GB) == left
    assert (bool(keep.house.alarm), keep.house.room) == (free < 10, room)
