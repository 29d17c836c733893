"""The model on the staggered grid (Levander, 1988), with its absorbing edges and its time step.

Lengths are counted in cells, time in steps, and velocity is multiplied by a typical impedance. So every field and
coefficient is near 1, far from the limits of float32.
"""

import math

import numpy as np

from stopewatch.errors import StopewatchError
from stopewatch.waves.model import ElasticModel

VX, VY, VZ, XX, YY, ZZ, YZ, XZ, XY = range(9)
# Where each field lies in its cell.
STAGGER = 0.5 * np.array([*np.eye(3), *np.zeros((3, 3)), *(1 - np.eye(3))])
# Each coefficient shares the index of the field that it updates, except for these, which lie at the normal stresses.
LAMBDA, TWO_MU = XX, YY

NEAR, FAR = 9 / 8, -1 / 24  # the weights of the fourth-order difference
HALO = 2  # its reach: so many planes of zeros lie beyond the edges in x and y
EDGE = 8  # cells in an absorbing layer. One vector of the CPU's kernels spans it
MARGIN = 1  # cells between model and layer, so that interpolation stays clear of the layer
EDGE_REFLECTION = 1e-5  # head-on and in theory. Less than the grid attains, for the sake of grazing waves
SAFETY = 0.95  # the share of the longest stable time step that is taken
# At the peak frequency. The stencil slows such a wave by 0.2%, and one of half its length by 2.5%.
POINTS_PER_WAVELENGTH = 8
MAX_CELLS = 100_000_000  # about 8 GB, and every index fits in 32 bits
CACHE_LINE = 64  # bytes


def aligned_zeros(*shape: int) -> np.ndarray:
    """float32 zeros that start on a cache line: a vector that straddles two lines costs two loads."""
    size = 4 * math.prod(shape)
    spare = np.zeros(size + CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % CACHE_LINE :][:size].view(np.float32).reshape(shape)


class Grid:
    """What a run needs to know of a model, for a pulse of one peak frequency."""

    def __init__(self, model: ElasticModel, peak_hz: float) -> None:
        _check_dispersion(model, peak_hz)
        self.model = model
        self.first = np.array([HALO, HALO, 0]) + EDGE + MARGIN  # the cell of the model's first node
        self.shape = _round_up(*(int(size) for size in 2 * self.first + model.vp.shape))
        beyond = self.shape - self.first - model.vp.shape
        self.cells = math.prod(self.shape)
        if self.cells > MAX_CELLS:
            raise StopewatchError(
                f"The model needs {self.cells:,} cells with its edges, and the limit is {MAX_CELLS:,}. "
                "Model a smaller volume, or take a longer step_m and a lower peak_hz."
            )
        self.impedance = float(np.mean(model.density * model.vp))
        widths = list(zip(self.first, beyond, strict=True))
        self.coefficients = _materials(*(np.pad(part, widths, "edge") for part in (model.vp, model.vs, model.density)))
        self.step_s = SAFETY * model.step_m / (math.sqrt(3) * (NEAR - FAR) * _fastest_m_s(self.coefficients))
        self.scale = NEAR * self.step_s / model.step_m  # NEAR is taken out of the differences
        self.coefficients[:XX] *= self.scale * self.impedance
        self.coefficients[XX:] *= self.scale / self.impedance
        self.profile = _edge_profile(float(model.vp.max()) * self.step_s / model.step_m, peak_hz * self.step_s)

    @property
    def edge_cells(self) -> int:
        """The cells of all absorbing layers. Each remembers three derivatives of stress and three of velocity."""
        return sum(2 * EDGE * self.cells // size for size in self.shape)

    def modulus_pa(self, which: int, cells: np.ndarray) -> np.ndarray:
        return self.coefficients[which].ravel()[cells].astype(float) * (self.impedance / self.scale)


def _round_up(nx: int, ny: int, nz: int) -> tuple[int, int, int]:
    """Whole vectors along z, and no high power of two in the cell count.

    The fields would then lie whole pages apart and evict each other from the cache, which halves the speed.
    """
    nz += -nz % EDGE
    return nx | 1, ny | 1, nz if nz % 64 else nz + EDGE


def _check_dispersion(model: ElasticModel, peak_hz: float) -> None:
    slowest = model.slowest_m_s
    highest_hz = slowest / (POINTS_PER_WAVELENGTH * model.step_m)
    if peak_hz > highest_hz * (1 + 1e-6):
        raise StopewatchError(
            f"A grid of {model.step_m:g} m would smear a pulse of {peak_hz:g} Hz: the slowest wave, "
            f"at {slowest:g} m/s, needs {POINTS_PER_WAVELENGTH} nodes a wavelength. Lower peak_hz to {highest_hz:.7g}, "
            f"or step_m to {slowest / (POINTS_PER_WAVELENGTH * peak_hz):.7g}."
        )


def _materials(vp: np.ndarray, vs: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Buoyancies and moduli where the fields lie. The harmonic mean lets fluid slip along rock (Moczo et al., 2002)."""

    def halfway(values: np.ndarray, axis: int) -> np.ndarray:
        return (values + np.roll(values, -1, axis)) / 2

    materials = aligned_zeros(9, *vp.shape)
    materials[TWO_MU] = 2 * density * vs**2
    materials[LAMBDA] = density * vp**2 - materials[TWO_MU]
    with np.errstate(divide="ignore"):
        compliance = 2 / materials[TWO_MU]
    for axis in range(3):
        materials[VX + axis] = 1 / halfway(density, axis)
        materials[YZ + axis] = 1 / halfway(halfway(compliance, axis - 1), axis - 2)
    # Rows along z have no halo. A cell at rest at either end keeps the top of one from feeling the bottom of the next.
    materials[..., [0, -1]] = 0
    return materials


def _fastest_m_s(materials: np.ndarray) -> float:
    """The speed that limits the time step. It exceeds vp where the stencil couples stiff rock to something light."""
    buoyancy = np.zeros_like(materials[0])
    for axis in range(3):
        for shift, weight in ((-1, -FAR), (0, NEAR), (1, NEAR), (2, -FAR)):
            buoyancy += weight / (6 * (NEAR - FAR)) * np.roll(materials[VX + axis], shift, axis)
    return math.sqrt(np.max((materials[LAMBDA] + materials[TWO_MU]) * buoyancy))


def _edge_profile(cells_per_step: float, cycles_per_step: float) -> np.ndarray:
    """The convolutional perfectly matched layer (Komatitsch and Martin, 2007): ψ ← decay ψ + gain ∂, then ∂ ← ∂ + ψ.

    The axes are: on nodes or halfway to the next; gain or decay; the cells of the first layer, then of the last.
    """
    place = np.arange(2 * EDGE) + np.array([[0.0], [0.5]])
    depth = np.abs(place - (EDGE - 0.5)) / EDGE
    damping = -1.5 * cells_per_step * math.log(EDGE_REFLECTION) / EDGE * depth**2
    shift = np.pi * cycles_per_step * (1 - depth)
    decay = np.exp(-damping - shift)
    return np.stack([damping / (damping + shift) * (decay - 1), decay], axis=1).astype(np.float32)
