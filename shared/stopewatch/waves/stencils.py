"""The CPU's kernels: one time step of the velocity-stress equations. stencils.cu is the same for the GPU.

    ρ ∂v/∂t = ∇·σ        ∂σ/∂t = λ (∇·v) I + μ (∇v + ∇vᵀ)

Rows along z have no halo, which keeps them aligned. Their first and last cells stay at rest in its place.
"""

from typing import Any

import numpy as np
from numba import njit

from stopewatch.waves.grid import EDGE, FAR, HALO, LAMBDA, NEAR, TWO_MU, VX, VY, VZ, XX, XY, XZ, YY, YZ, ZZ
from stopewatch.waves.lanes import LANES, address, load, spread, store

inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]
LAYERS = 2 * EDGE  # absorbing cells along one axis


@inlined
def _behind(values: Any, at: int, stride: int) -> Any:
    """The derivative half a cell behind `at`, over NEAR."""
    near = load(values, at) - load(values, at - stride)
    return near + spread(FAR / NEAR) * (load(values, at + stride) - load(values, at - 2 * stride))


@inlined
def _add(values: Any, at: int, change: Any) -> None:
    store(values, at, load(values, at) + change)


@inlined
def _slot(index: int, size: int, halo: int) -> int:
    """A cell's place in the absorbing layers of one axis, or -1 between them."""
    if index < halo + EDGE:
        return index - halo
    return index - (size - halo - LAYERS) if index >= size - halo - EDGE else -1


@inlined
def _across(profile: Any, at: int) -> Any:
    return spread(profile[at]), spread(profile[at + LAYERS])


@inlined
def _along(profile: Any, at: int) -> Any:
    return load(profile, at), load(profile, at + LAYERS)


@inlined
def _absorb(memory: Any, at: int, own: Any, other: Any, first: Any, second: Any, third: Any) -> Any:
    """Three derivatives along one axis, stretched by its layer. The first has the gain and decay `own`."""
    one = own[0] * first + own[1] * load(memory, at)
    two = other[0] * second + other[1] * load(memory, at + LANES)
    three = other[0] * third + other[1] * load(memory, at + 2 * LANES)
    store(memory, at, one)
    store(memory, at + LANES, two)
    store(memory, at + 2 * LANES, three)
    return first + one, second + two, third + three


@inlined
def _plane(stress: bool, fields: Any, factors: Any, memory: Any, profile: Any, shape: Any, i: int) -> None:
    """Advance the stresses or the velocities at one x. `xy` is the derivative along y that acts on component x."""
    nx, ny, nz = shape
    sx, n = ny * nz, nx * ny * nz
    own, other = (0, 2 * LAYERS) if stress else (2 * LAYERS, 0)
    slot_x = _slot(i, nx, HALO)
    for j in range(HALO, ny - HALO):
        slot_y = _slot(j, ny, HALO)
        row = i * sx + j * nz
        row_x = (slot_x * ny + j) * nz
        row_y = (LAYERS * (ny + i) + slot_y) * nz
        row_z = LAYERS * ((ny + nx) * nz + i * ny + j)
        for vector in range(nz // LANES):
            k = vector * LANES
            at = row + k
            if stress:
                x, y, z = VX * n + at, VY * n + at, VZ * n + at
                xx, yx, zx = _behind(fields, x, sx), _behind(fields, y + sx, sx), _behind(fields, z + sx, sx)
                yy, xy, zy = _behind(fields, y, nz), _behind(fields, x + nz, nz), _behind(fields, z + nz, nz)
                zz, xz, yz = _behind(fields, z, 1), _behind(fields, x + 1, 1), _behind(fields, y + 1, 1)
            else:
                x, y, z = YZ * n + at, XZ * n + at, XY * n + at
                xx, yx, zx = _behind(fields, XX * n + at + sx, sx), _behind(fields, z, sx), _behind(fields, y, sx)
                yy, xy, zy = _behind(fields, YY * n + at + nz, nz), _behind(fields, z, nz), _behind(fields, x, nz)
                zz, xz, yz = _behind(fields, ZZ * n + at + 1, 1), _behind(fields, y, 1), _behind(fields, x, 1)
            if slot_x >= 0:
                first, rest = _across(profile, own + slot_x), _across(profile, other + slot_x)
                xx, yx, zx = _absorb(memory, 3 * (row_x + k), first, rest, xx, yx, zx)
            if slot_y >= 0:
                first, rest = _across(profile, own + slot_y), _across(profile, other + slot_y)
                yy, xy, zy = _absorb(memory, 3 * (row_y + k), first, rest, yy, xy, zy)
            if k == 0 or k == nz - EDGE:
                slot_z = EDGE if k else 0
                first, rest = _along(profile, own + slot_z), _along(profile, other + slot_z)
                zz, xz, yz = _absorb(memory, 3 * (row_z + slot_z), first, rest, zz, xz, yz)
            if stress:
                swelling, two_mu = load(factors, LAMBDA * n + at) * (xx + yy + zz), load(factors, TWO_MU * n + at)
                _add(fields, XX * n + at, swelling + two_mu * xx)
                _add(fields, YY * n + at, swelling + two_mu * yy)
                _add(fields, ZZ * n + at, swelling + two_mu * zz)
                x, y, z = YZ * n + at, XZ * n + at, XY * n + at
                drive_x, drive_y, drive_z = yz + zy, xz + zx, xy + yx
            else:
                x, y, z = VX * n + at, VY * n + at, VZ * n + at
                drive_x, drive_y, drive_z = xx + xy + xz, yx + yy + yz, zx + zy + zz
            _add(fields, x, load(factors, x) * drive_x)
            _add(fields, y, load(factors, y) * drive_y)
            _add(fields, z, load(factors, z) * drive_z)


@njit(cache=True, nogil=True)
def sweep(
    fields: np.ndarray,
    coefficients: np.ndarray,
    memory: np.ndarray,
    profile: np.ndarray,
    velocities: tuple[int, int],
    stresses: tuple[int, int],
) -> None:
    """Advance the velocities in one range of x and the stresses in another.

    The stresses follow HALO planes behind, so that a step reads the fields from memory once, not twice.
    """
    values, factors, edges, shape = address(fields), address(coefficients), address(profile), fields.shape[1:]
    for i in range(min(velocities[0], stresses[0]), max(velocities[1], stresses[1] + HALO)):
        if velocities[0] <= i < velocities[1]:
            _plane(np.bool_(False), values, factors, address(memory[0]), edges, shape, i)
        if stresses[0] <= i - HALO < stresses[1]:
            _plane(np.bool_(True), values, factors, address(memory[1]), edges, shape, i - HALO)
