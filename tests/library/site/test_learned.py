"""Which velocity model is in force when."""

import numpy as np
import pytest

from stopewatch.errors import UnreadableMessageError
from stopewatch.location.terms import StationTerms
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.models import Pin, VelocityModel
from stopewatch.site.learned import ModelSchedule, with_model
from stopewatch.site.loading import load_site
from stopewatch.tomography.estimate import Estimate
from stopewatch.tomography.export import to_npz
from tests.support.mines import VOLUME, array, build_mine

CENTRE = np.mean(VOLUME, axis=0)


def speeds(vp):
    ones = np.ones((2, 2, 2))
    return to_npz(Estimate(*np.array(VOLUME).T, vp * ones, vp / 2 * ones, ones, ones))


def model(number, from_ns, data=None):
    data = data or speeds(5000 + 100 * number)
    return VelocityModel(number=number, from_ns=from_ns, data=data, events=1, held_out_before_s=2, held_out_after_s=1)


def new_site(folder, **details):
    return load_site(build_mine(folder, [], instruments=array(4), seconds=0.1, **details).site_path)


@pytest.fixture
def schedule(tmp_path):
    schedule = ModelSchedule(new_site(tmp_path))
    for message in (model(1, 10), model(2, 20), model(1, 10)):
        schedule.take(message)
    return schedule


def number_at(schedule, time_ns):
    schedule.advance(time_ns)
    return schedule.number


def restarted(schedule, site):
    new = ModelSchedule(site)
    new.restore(unpack_state(pack_state(schedule.snapshot())))
    return new


def test_each_model_starts_at_its_time_and_stays(schedule):
    assert [number_at(schedule, time_ns) for time_ns in (9, 10, 9, 19, 20)] == [0, 1, 1, 1, 2]
    distances_m = np.linalg.norm(schedule.site.positions - CENTRE, axis=1)
    np.testing.assert_allclose(schedule.site.travel_times.at(CENTRE)[:, 0], distances_m / 5200, rtol=1e-4)


def test_the_latest_pin_holds_across_a_restart(schedule, tmp_path):
    schedule.take(Pin(issued_ns=2, number=1, data=speeds(5100)))
    schedule.take(Pin(issued_ns=1, number=0))
    assert number_at(schedule, 30) == 1
    schedule = restarted(schedule, new_site(tmp_path))
    assert not schedule.advance(31)
    schedule.take(Pin(issued_ns=3, number=None))
    assert number_at(schedule, 32) == 2


def test_the_site_file_can_overrule_what_was_learned(schedule, tmp_path):
    assert number_at(schedule, 30) == 2
    off = new_site(tmp_path, extra_toml="[tomography]\nenabled = false\n")
    assert number_at(restarted(schedule, off), 30) == 0
    path = new_site(tmp_path).path
    path.write_text(path.read_text().replace("vp = 5", "vp = 6"))
    assert number_at(restarted(schedule, load_site(path)), 30) == 0


def test_a_damaged_model_is_refused(schedule):
    with pytest.raises(UnreadableMessageError):
        schedule.take(model(3, 25, b"damaged"))
    assert number_at(schedule, 30) == 2


def test_only_wrong_clocks_outlast_a_change_of_model(tmp_path):
    site = new_site(tmp_path)
    terms = StationTerms(site)
    state = terms.snapshot()
    state["offsets_s"][1], state["values"][-2:] = 0.05, 0.02
    terms.restore(state)
    corrections_s = terms.afresh(with_model(site, speeds(5100))).corrections(CENTRE, 0)
    np.testing.assert_allclose(corrections_s, [[0, 0], [0.05, 0.05], [0, 0], [0, 0]])
