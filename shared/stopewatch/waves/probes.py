"""Sensors and sources between the nodes, as sparse rows of weights over the flattened fields.

Both use the same cubic interpolation, which makes the grid's reciprocity exact.
"""

import numpy as np
from scipy.sparse import csr_array

from stopewatch.errors import StopewatchError
from stopewatch.waves.grid import LAMBDA, STAGGER, TWO_MU, VX, XX, YZ, Grid

TAPS = np.arange(-1, 3)
ROUNDING = 1e-6  # cells by which a position may lie outside the model


def places(grid: Grid, positions: np.ndarray, name: str) -> np.ndarray:
    """Positions (n, 3) in metres as fractional cells. `name` says what they are, for an error."""
    model, positions = grid.model, np.asarray(positions, float)
    if positions.ndim != 2 or positions.shape[1] != 3 or not len(positions):
        raise StopewatchError(f"The {name}s have the shape {positions.shape}. Give one or more rows of x, y and z.")
    nodes = (positions - model.origin) / model.step_m
    inside = ((nodes >= -ROUNDING) & (nodes <= np.array(model.vp.shape) - 1 + ROUNDING)).all(axis=1)
    if not inside.all():
        row = int(np.argmin(inside))
        raise StopewatchError(
            f"The {name} in row {row}, at {positions[row].tolist()}, is outside the model, which spans "
            f"{np.array(model.origin).tolist()} to {model.far_corner.tolist()}. Move it, or widen the model."
        )
    return nodes + grid.first


def _around(grid: Grid, points: np.ndarray, field: int) -> tuple[np.ndarray, np.ndarray]:
    """The 64 cells around each point, and their Lagrange weights for one field."""
    whole, part = np.divmod(points - STAGGER[field], 1)
    weights = np.stack([np.prod([(part - m) / (n - m) for m in TAPS if m != n], axis=0) for n in TAPS], axis=-1)
    block = np.ravel_multi_index(np.indices((len(TAPS),) * 3).reshape(3, -1), grid.shape)
    corners = np.ravel_multi_index(tuple(whole.astype(int).T + TAPS[0]), grid.shape)
    weights = np.einsum("ni,nj,nk->nijk", *weights.transpose(1, 0, 2))
    return corners[:, None] + block, weights.reshape(len(points), -1)


def _rows(grid: Grid, parts: list[tuple[int, np.ndarray, np.ndarray]]) -> csr_array:
    """One row a point, from the cells and weights of several fields."""
    indices = np.hstack([field * grid.cells + cells for field, cells, _ in parts]).astype(np.int32)
    weights = np.hstack([weights for _, _, weights in parts]).astype(np.float32)
    starts = np.arange(len(indices) + 1, dtype=np.int32) * indices.shape[1]
    rows = csr_array((weights.ravel(), indices.ravel(), starts), shape=(len(indices), 9 * grid.cells))
    rows.eliminate_zeros()
    return rows


def velocity(grid: Grid, points: np.ndarray, axis: int) -> csr_array:
    """Reads one component of velocity, in m/s."""
    cells, weights = _around(grid, points, VX + axis)
    return _rows(grid, [(VX + axis, cells, weights / grid.impedance)])


def force(grid: Grid, points: np.ndarray, axis: int) -> csr_array:
    """What 1 N along an axis adds to the fields in one step."""
    cells, weights = _around(grid, points, VX + axis)
    push = grid.coefficients[VX + axis].ravel()[cells] * (grid.step_s / grid.scale / grid.model.step_m**3)
    return _rows(grid, [(VX + axis, cells, weights * push)])


def pressure(grid: Grid, points: np.ndarray) -> csr_array:
    """Reads −(σxx + σyy + σzz) / 3, in Pa."""
    cells, weights = _around(grid, points, XX)
    return _rows(grid, [(XX + axis, cells, -weights / 3) for axis in range(3)])


def _bulk_pa(grid: Grid, cells: np.ndarray) -> np.ndarray:
    return grid.modulus_pa(LAMBDA, cells) + grid.modulus_pa(TWO_MU, cells) / 3


def squeeze(grid: Grid, points: np.ndarray) -> csr_array:
    """The source that is reciprocal to a hydrophone: the moment tensor −K I, for the bulk modulus K."""
    cells, weights = _around(grid, points, XX)
    stress = weights * _bulk_pa(grid, cells) / grid.model.step_m**3
    return _rows(grid, [(XX + axis, cells, stress) for axis in range(3)])


def moment(grid: Grid, points: np.ndarray, tensor: np.ndarray, *, as_strain: bool = False) -> csr_array:
    """What a moment tensor M adds to the stresses or, `as_strain`, the probe that reads M : ε.

    Fluid bears no shear, so only the isotropic part counts there.
    """
    mean = np.trace(tensor) / 3
    density = -1 / grid.model.step_m**3

    def shear(which: int, cells: np.ndarray) -> np.ndarray:
        modulus = grid.modulus_pa(which, cells)
        return (
            np.divide(1, modulus, np.zeros_like(modulus), where=modulus > 0) if as_strain else density * (modulus > 0)
        )

    cells, weights = _around(grid, points, XX)
    isotropic = mean * (1 / (3 * _bulk_pa(grid, cells)) if as_strain else density)
    deviatoric = shear(TWO_MU, cells)
    parts = [(XX + axis, cells, weights * (isotropic + (tensor[axis, axis] - mean) * deviatoric)) for axis in range(3)]
    for axis in range(3):
        if couple := tensor[axis - 1, axis - 2]:
            cells, weights = _around(grid, points, YZ + axis)
            parts.append((YZ + axis, cells, weights * couple * shear(YZ + axis, cells)))
    return _rows(grid, parts)
