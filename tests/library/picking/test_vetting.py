"""Which picked candidates become events."""

from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.seismic import Candidate, Pick
from stopewatch.picking.vetting import LEAST_FIT_SAMPLES, SURE_MARGIN, Vetting

WINDOW_NS = 1_000_000


def candidate(margin):
    return Candidate(id="c", time_ns=0, position=(0, 0, 0), significance=30, margin=margin, tolerance_s=1, windows=[])


def picks(stations=range(12), time_ns=0, residual_s=1e-4, weight=1.0):
    return [
        Pick(station=f"S{n}", phase="P", time_ns=time_ns, uncertainty_s=1e-4, residual_s=residual_s, weight=weight)
        for n in stations
    ]


def restored(vetting):
    other = Vetting(WINDOW_NS)
    other.restore(unpack_state(pack_state(vetting.snapshot())))
    return other


def test_a_weak_candidate_must_fit_about_as_well_as_the_sites_sure_events():
    smooth, rough, loose = Vetting(WINDOW_NS), Vetting(WINDOW_NS), picks(residual_s=2e-3)
    assert smooth.fits(candidate(1), loose)
    for _ in range(LEAST_FIT_SAMPLES):
        smooth.fits(candidate(SURE_MARGIN), picks())
        rough.fits(candidate(SURE_MARGIN), loose)
    assert not restored(smooth).fits(candidate(1), loose)
    assert smooth.fits(candidate(1), picks(residual_s=2e-4))
    assert smooth.fits(candidate(SURE_MARGIN), loose)
    assert rough.fits(candidate(1), loose)


def test_the_same_arrivals_are_the_same_event_and_the_better_solution_stands():
    vetting = Vetting(WINDOW_NS)
    assert vetting.owner("first", 50, picks()) == "first"
    vetting = restored(vetting)
    assert vetting.owner("worse", 40, picks(time_ns=WINDOW_NS // 2)) is None
    assert vetting.owner("better", 60, picks()) == "first"
    assert vetting.owner("between", 55, picks()) is None


def test_other_times_other_sensors_and_outliers_make_no_repeat():
    vetting = Vetting(WINDOW_NS)
    vetting.owner("first", 50, picks())
    assert vetting.owner("later", 40, picks(time_ns=3 * WINDOW_NS)) == "later"
    assert vetting.owner("beside", 40, picks(range(8, 20))) == "beside"
    assert vetting.owner("own", 40, picks(weight=0.1) + picks(range(30, 36))) == "own"
