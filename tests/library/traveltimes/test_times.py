"""Travel times against closed forms, and the two solvers against each other."""

import numba
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from stopewatch.errors import StopewatchError
from stopewatch.site.velocity import GridModel, LayeredModel, UniformModel
from stopewatch.traveltimes.kernels import travel_time_gradient
from stopewatch.traveltimes.model import TravelTimes

VOLUME = np.array([[0.0, 0, -1000], [800, 800, -200]])
# Inside, above, below and far beside the volume.
SENSORS = np.array([[413.3, 371.7, -611.1], [100, 700, 0], [650, 90, -1150], [-1500, 300, -450]])
POINTS = np.random.default_rng(1).uniform(*VOLUME, (200, 3))
DISTANCES = np.linalg.norm(POINTS[:, None] - SENSORS, axis=2)
GRADIENT = 0.8  # m/s more for each metre down


def layers(*rows):
    tops, vp = np.array(rows, dtype=float).T
    return LayeredModel(tops, vp, vp / 1.7)


def rising_speed(z):
    return 5000 - GRADIENT * z


def gradient_grid(shift=(0, 0, 0)):
    x, y, z = np.array([-2000.0, 1500]), np.array([-500.0, 1500]), np.array([-2000.0, -700, 300])
    vp = np.broadcast_to(rising_speed(z), (2, 2, 3)).copy()
    return GridModel(x + shift[0], y + shift[1], z + shift[2], vp, vp / 1.7)


MODELS = {
    "uniform": lambda shift: UniformModel(5600, 3250),
    "layered": lambda shift: layers((0, 4500), (-500 + shift[2], 6000), (-700 + shift[2], 5000)),
    "grid": gradient_grid,
}


@pytest.fixture(params=MODELS)
def make_times(request):
    def make(shift=(0, 0, 0)):
        return TravelTimes(MODELS[request.param](shift), SENSORS + shift, VOLUME + shift, step_m=50)

    return make


def test_uniform_times_are_distance_over_speed():
    times = TravelTimes(UniformModel(5600, 3250), SENSORS, VOLUME)
    np.testing.assert_allclose(times.times(POINTS), DISTANCES[..., None] / [5600, 3250], rtol=1e-14)
    np.testing.assert_array_equal(times.times(POINTS, [3, 1]), times.times(POINTS)[:, [3, 1]])
    assert times.times(POINTS, []).shape == (200, 0, 2)
    with pytest.raises(IndexError):
        times.times(POINTS, [4])


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [(gradient_grid(), 2e-4), (layers(*((top, rising_speed(top - 2.5)) for top in range(0, -1300, -5))), 5e-4)],
    ids=["grid", "thin layers"],
)
def test_linear_gradient_matches_its_closed_form(model, tolerance):
    speeds = rising_speed(POINTS[:, None, 2]) * rising_speed(SENSORS[:, 2])
    exact = np.arccosh(1 + (GRADIENT * DISTANCES) ** 2 / (2 * speeds)) / GRADIENT
    found = TravelTimes(model, SENSORS, VOLUME, step_m=30).times(POINTS)
    np.testing.assert_allclose(found, exact[..., None] * [1, 1.7], rtol=tolerance)


def test_s_waves_take_their_own_paths():
    model = gradient_grid()
    model = GridModel(model.x, model.y, model.z, model.vp, np.full(model.vp.shape, 2500.0))
    found = TravelTimes(model, SENSORS, VOLUME, step_m=50).times(POINTS)
    np.testing.assert_allclose(found[..., 1], DISTANCES / 2500, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "face"), [(layers((0, 3000), (-1100, 6000)), -1100), (layers((0, 6000), (-100, 3000)), -100)]
)
def test_head_waves_below_and_above(model, face):
    sensors = np.array([[-300, 0, 0.6 * face - 240], [-30_000, 0, -900], [400, 400, face]])
    across = np.linalg.norm(POINTS[:, None, :2] - sensors[:, :2], axis=2)
    legs = abs(POINTS[:, None, 2] - face) + abs(sensors[:, 2] - face)
    head = np.where(across >= legs * np.tan(np.pi / 6), across / 6000 + legs * np.cos(np.pi / 6) / 3000, np.inf)
    direct = np.linalg.norm(POINTS[:, None] - sensors, axis=2) / 3000
    assert 0.02 < (head < direct)[:, 0].mean() < 0.98
    error = abs(TravelTimes(model, sensors, VOLUME).times(POINTS)[..., 0] - np.minimum(head, direct))
    assert np.quantile(error, 0.98) < 2e-6
    assert error.max() < 200e-6  # a cell where the two waves cross


def test_a_refracted_ray_obeys_fermat():
    times = TravelTimes(layers((0, 3000), (-150, 6000)), SENSORS[1:2], VOLUME)
    for point in POINTS[:20]:
        across, below = np.linalg.norm(point[:2] - SENSORS[1, :2]), -150 - point[2]
        least = minimize_scalar(lambda x, a=across, b=below: np.hypot(x, 150) / 3000 + np.hypot(a - x, b) / 6000)
        assert times.at(point)[0, 0] == pytest.approx(least.fun, abs=2e-6)


def test_layers_with_a_slow_one_agree_with_the_eikonal_solver():
    model = layers((0, 4500), (-400, 6000), (-550, 4000), (-800, 6500))

    class AnyModel:
        speed = model.speed

    exact = TravelTimes(model, SENSORS[:3], VOLUME).times(POINTS)
    marched = TravelTimes(AnyModel(), SENSORS[:3], VOLUME, step_m=25).times(POINTS)
    assert np.median(abs(marched / exact - 1)) < 0.01
    # The solver's nodes misplace a boundary by up to a step, on both legs of a head wave.
    assert abs(marched - exact)[..., 0].max() < 2 * 25 * np.sqrt(4000.0**-2 - 6500.0**-2)


def test_gradients_match_finite_differences(make_times):
    times, step = make_times(), 1e-3
    for point in [*POINTS[:10], VOLUME[1] + 500]:
        slopes = (times.times(point + step * np.eye(3)) - times.times(point - step * np.eye(3))) / (2 * step)
        for sensor, phase in np.ndindex(4, 2):
            time, *gradient = travel_time_gradient(times.tables, sensor, phase, *point)
            assert time == pytest.approx(times.at(point)[sensor, phase])
            np.testing.assert_allclose(gradient, slopes[:, sensor, phase], atol=1e-9)


def test_large_northings_change_nothing(make_times):
    shift = np.array([600_000, 5_000_000, 3000])
    np.testing.assert_allclose(make_times(shift).times(POINTS + shift), make_times().times(POINTS), atol=1e-7)


def test_times_are_sound_at_a_sensor_and_far_outside(make_times):
    times = make_times()
    assert travel_time_gradient(times.tables, 0, 0, *SENSORS[0]) == (0, 0, 0, 0)
    assert 1 / 6100 < times.at(SENSORS[0] + [1, 0, 0])[0, 0] < 1 / 5400
    line = np.linspace([-5000, -4000, -6000], [5000, 4000, 4000], 4001)
    assert abs(np.diff(times.times(line)[..., 0], axis=0)).max() < np.linalg.norm(line[1] - line[0]) / 1500
    assert np.isnan(times.at([np.nan] * 3)).all()


def test_every_model_gives_kernels_one_type(make_times):
    in_memory = TravelTimes(MODELS["layered"]((0, 0, 0)), SENSORS, VOLUME, step_m=100, cache=False)
    assert numba.typeof(make_times().tables) == numba.typeof(in_memory.tables)


@pytest.mark.parametrize("kind", ["layered", "grid"])
def test_oversized_tables_are_refused(kind):
    with pytest.raises(StopewatchError, match=r"limit is 4 GiB.*table_step_m"):
        TravelTimes(MODELS[kind]((0, 0, 0)), SENSORS, VOLUME, step_m=0.01)
