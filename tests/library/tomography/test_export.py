import io

import numpy as np
import pytest

from stopewatch.errors import UnreadableMessageError
from stopewatch.settings.site import Velocity
from stopewatch.site.velocity_files import read_grid
from stopewatch.tomography.export import from_npz, to_npz, to_vtk
from stopewatch.tomography.plots import slices_figure, to_picture
from tests.support.estimates import SHAPE, estimate_of
from tests.support.picks import BOX

EAST, NORTH, UP = np.indices(SHAPE)
MODEL = estimate_of(5000 + 100 * EAST + 10 * NORTH + UP, 3000, np.where(EAST, 50, 1), BOX + 7_000_000.125)


def test_the_npz_reads_back_and_serves_as_a_sites_grid(tmp_path):
    (tmp_path / "model.npz").write_bytes(to_npz(MODEL))
    np.testing.assert_equal(vars(from_npz(to_npz(MODEL))), vars(MODEL))
    grid = read_grid(tmp_path / "model.npz", Velocity(grid="model.npz"))
    assert grid.speed("P", [MODEL.x[3], MODEL.y[2], MODEL.z[1]]) == 5321


def changed(**arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **{**np.load(io.BytesIO(to_npz(MODEL))), **arrays})
    return buffer.getvalue()


@pytest.mark.parametrize(
    "data",
    [b"", to_npz(MODEL)[:-40], changed(stopewatch_model=2), changed(x=[0, 1]), changed(vp=np.array([{}]))],
    ids=["empty", "cut", "newer", "misshapen", "pickled"],
)
def test_anything_else_is_unreadable(data):
    with pytest.raises(UnreadableMessageError):
        from_npz(data)


def test_vtk_values_are_big_endian_with_east_varying_fastest():
    data = to_vtk(MODEL)
    assert b"\nDIMENSIONS 5 4 3\n" in data
    assert np.frombuffer(data.partition(b"vp 1 60 float\n")[2], ">f4", 7).tolist()[3:] == [5300, 5400, 5010, 5110]
    assert np.frombuffer(data.partition(b"Y_COORDINATES 4 double\n")[2], ">f8", 4).tolist() == MODEL.y.tolist()


def test_a_plan_hides_poorly_covered_rock_and_no_other():
    shown = slices_figure(MODEL).axes[0].collections[0].get_array()
    assert np.array_equal(shown.mask, (EAST[..., 0] == 0).T)


def test_a_model_that_no_ray_has_crossed_can_be_drawn():
    assert to_picture(estimate_of(5000, 3000, coverage=0), r"$\mine$").startswith(b"\x89PNG")
