"""Which picked candidates become events."""

from stopewatch.detection.scales import Scales
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.seismic import Candidate, Pick, Solution
from stopewatch.picking.vetting import LEAST_FIT_SAMPLES, SURE_MARGIN, Vetting

SCALES = Scales(100, 1000, 500, step_ns=1_000_000, grid_m=20, shear_m_s=3400, typical_s=0.1, steep_rays=False)
WINDOW_NS = 3 * SCALES.step_ns


def solution(evidence, east_m, time_ns=0):
    return Solution(
        time_ns=time_ns,
        position=(east_m, 0, 0),
        covariance=(1, 0, 0, 1, 0, 1),
        rms_s=1e-4,
        n_picks=12,
        log_bayes_factor=evidence,
    )


def candidate(margin):
    return Candidate(id="c", time_ns=0, position=(0, 0, 0), significance=30, margin=margin, tolerance_s=1, windows=[])


def picks(stations=range(12), time_ns=0, residual_s=1e-4, weight=1.0):
    return [
        Pick(station=f"S{n}", phase="P", time_ns=time_ns, uncertainty_s=1e-4, residual_s=residual_s, weight=weight)
        for n in stations
    ]


def restored(vetting):
    other = Vetting(SCALES)
    other.restore(unpack_state(pack_state(vetting.snapshot())))
    return other


def test_a_weak_candidate_must_fit_about_as_well_as_the_sites_sure_events():
    smooth, rough, loose = Vetting(SCALES), Vetting(SCALES), picks(residual_s=2e-3)
    assert smooth.fits(candidate(1), loose)
    for _ in range(LEAST_FIT_SAMPLES):
        smooth.fits(candidate(SURE_MARGIN), picks())
        rough.fits(candidate(SURE_MARGIN), loose)
    assert not restored(smooth).fits(candidate(1), loose)
    assert smooth.fits(candidate(1), picks(residual_s=2e-4))
    assert smooth.fits(candidate(SURE_MARGIN), loose)
    assert rough.fits(candidate(1), loose)


def test_the_same_arrivals_are_the_same_event_and_the_better_solution_stands():
    vetting = Vetting(SCALES)
    assert vetting.owner("first", solution(50, 0), picks()) == "first"
    vetting = restored(vetting)
    assert vetting.owner("worse", solution(40, 100), picks(time_ns=WINDOW_NS // 4)) is None
    assert vetting.owner("better", solution(60, 200), picks()) == "first"
    assert vetting.owner("between", solution(55, 300), picks()) is None


def test_other_times_other_sensors_and_outliers_make_no_repeat():
    vetting = Vetting(SCALES)
    vetting.owner("first", solution(50, 0), picks())
    assert vetting.owner("later", solution(40, 100), picks(time_ns=3 * WINDOW_NS)) == "later"
    assert vetting.owner("beside", solution(40, 200), picks(range(8, 20))) == "beside"
    assert vetting.owner("own", solution(40, 300), picks(weight=0.1) + picks(range(30, 36))) == "own"


def test_origins_that_cannot_be_told_apart_are_one_event():
    vetting = Vetting(SCALES)
    vetting.owner("first", solution(50, 0), picks())
    assert vetting.owner("twin", solution(40, 5), picks(range(20, 30))) is None
    assert vetting.owner("next", solution(40, 5, 3 * WINDOW_NS), picks(range(20, 30))) == "next"
