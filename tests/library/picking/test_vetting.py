"""Which picked candidates become events."""

from stopewatch.detection.scales import Scales
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.seismic import Candidate, Pick, Solution
from stopewatch.picking.vetting import LEAST_FIT_SAMPLES, SURE_MARGIN, Vetting

SCALES = Scales(100, 1000, 500, step_ns=1_000_000, grid_m=20, shear_m_s=3400, typical_s=0.1, steep_rays=False)
WINDOW_NS = 3 * SCALES.step_ns


def solution(evidence, east_m, time_ns=0, rms_s=1e-4):
    return Solution(
        time_ns=time_ns,
        position=(east_m, 0, 0),
        covariance=(1, 0, 0, 1, 0, 1),
        rms_s=rms_s,
        n_picks=12,
        log_bayes_factor=evidence,
    )


def candidate(margin, name="c", loudness=0.0):
    peak = {"significance": 30, "margin": margin, "loudness": loudness}
    return Candidate(id=name, time_ns=0, position=(0, 0, 0), tolerance_s=1, windows=[], **peak)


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
    for second in range(LEAST_FIT_SAMPLES):
        sure = solution(50, 0, second * 10**9)
        smooth.owner(candidate(SURE_MARGIN), sure, picks(time_ns=sure.time_ns))
        rough.owner(candidate(SURE_MARGIN), sure, picks(time_ns=sure.time_ns, residual_s=2e-3))
    assert not restored(smooth).fits(candidate(1), loose)
    assert smooth.fits(candidate(1), picks(residual_s=2e-4))
    assert smooth.fits(candidate(SURE_MARGIN), loose)
    assert rough.fits(candidate(1), loose)


def test_the_same_arrivals_are_the_same_event_and_the_better_solution_stands():
    vetting = Vetting(SCALES)
    assert vetting.owner(candidate(1, "first"), solution(50, 0), picks()) == "first"
    vetting = restored(vetting)
    assert vetting.owner(candidate(1, "worse"), solution(40, 100), picks(time_ns=WINDOW_NS // 4)) is None
    assert vetting.owner(candidate(1, "better"), solution(60, 200), picks()) == "first"
    assert vetting.owner(candidate(1, "between"), solution(55, 300), picks()) is None


def test_other_times_other_sensors_and_outliers_make_no_repeat():
    vetting = Vetting(SCALES)
    vetting.owner(candidate(1, "first"), solution(50, 0), picks())
    assert vetting.owner(candidate(1, "later"), solution(40, 100), picks(time_ns=3 * WINDOW_NS)) == "later"
    assert vetting.owner(candidate(1, "beside"), solution(40, 200), picks(range(8, 20))) == "beside"
    assert vetting.owner(candidate(1, "own"), solution(40, 300), picks(weight=0.1) + picks(range(30, 36))) == "own"


def test_origins_that_cannot_be_told_apart_are_one_event():
    vetting = Vetting(SCALES)
    vetting.owner(candidate(1, "first"), solution(50, 0), picks())
    assert vetting.owner(candidate(1, "twin"), solution(40, 5), picks(range(20, 30))) is None
    assert vetting.owner(candidate(1, "next"), solution(40, 5, 3 * WINDOW_NS), picks(range(20, 30))) == "next"


def test_an_ill_fitting_image_gives_way_to_a_loud_event_but_never_to_a_faint_one():
    for loudness, expected in ((15.0, None), (5.0, "image")):
        vetting = Vetting(SCALES)
        vetting.owner(candidate(100, "first", loudness), solution(50, 0), picks())
        image = solution(80, 300, 10**8, rms_s=5e-3), picks(time_ns=10**8, residual_s=5e-3)
        assert vetting.owner(candidate(100, "image", loudness=15.0), *image) == expected
