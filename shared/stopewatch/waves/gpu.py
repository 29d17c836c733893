"""Steps the wavefield on an NVIDIA GPU, through CuPy."""

import logging
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stopewatch.waves import grid as layout
from stopewatch.waves.grid import Grid
from stopewatch.waves.lanes import NEGLIGIBLE

log = logging.getLogger(__name__)

BLOCK = 256  # threads. Neighbours in z are neighbours in a warp, so that their loads coalesce
OPTIONS = ("--std=c++17",)
KERNELS = ("advance_velocities", "advance_stresses", "inject", "record")
_INTEGERS = ("VX", "XX", "YZ", "LAMBDA", "TWO_MU", "HALO", "EDGE")


def cuda_source() -> str:
    """stencils.cu, after the constants that it shares with the CPU's kernels."""
    lines = [f"constexpr int {name} = {getattr(layout, name)};" for name in _INTEGERS]
    lines.append(f"constexpr float FAR_OVER_NEAR = {layout.FAR / layout.NEAR}f, NEGLIGIBLE = {NEGLIGIBLE}f;")
    return "\n".join([*lines, files("stopewatch.waves").joinpath("stencils.cu").read_text("utf-8")])


class GpuEngine:
    """The wavefield on the device. Only what the probes read comes back."""

    def __init__(self, grid: Grid, probes: csr_array, cupy: Any) -> None:
        self.grid, self.cupy = grid, cupy
        module = cupy.RawModule(code=cuda_source(), options=OPTIONS)
        self.kernels = {name: module.get_function(name) for name in KERNELS}
        self.fields = cupy.zeros(9 * grid.cells, np.float32)
        self.memory = cupy.zeros((2, 3 * grid.edge_cells), np.float32)
        self.coefficients, self.profile = cupy.asarray(grid.coefficients), cupy.asarray(grid.profile)
        self.starts = cupy.asarray(probes.indptr, np.int32)
        self.probes = cupy.asarray(probes.indices, np.int32), cupy.asarray(probes.data, np.float32)
        self.read = cupy.zeros(probes.shape[0], np.float32)

    def _launch(self, name: str, count: int, *arguments: Any) -> None:
        self.kernels[name]((count // BLOCK + 1,), (BLOCK,), (np.int32(count), *arguments))

    def start(self, indices: np.ndarray, weights: np.ndarray) -> None:
        self.fields.fill(0)
        self.memory.fill(0)
        self.source = self.cupy.asarray(indices, np.int32), self.cupy.asarray(weights, np.float32)

    def inject(self, amount: float) -> None:
        self._launch("inject", self.source[0].size, self.fields, *self.source, np.float32(amount))

    def record(self) -> np.ndarray:
        self._launch("record", self.read.size, self.fields, self.starts, *self.probes, self.read)
        return self.cupy.asnumpy(self.read)

    def step(self) -> None:
        shape = [np.int32(size) for size in self.grid.shape]
        for half, name in enumerate(KERNELS[:2]):
            self._launch(name, self.grid.cells, self.fields, self.coefficients, self.memory[half], self.profile, *shape)

    def largest(self) -> float:
        return float(np.maximum(float(self.fields.max()), -float(self.fields.min())))


def gpu_engine(grid: Grid, probes: csr_array) -> GpuEngine | None:
    """An engine on the current device, or None if there is none that can do the work."""
    try:
        import cupy

        if not cupy.cuda.runtime.getDeviceCount():
            return None
    except Exception as error:  # no CuPy, no driver or no device: each has its own class
        log.debug("Simulating on the CPU: %s", error)
        return None
    try:
        return GpuEngine(grid, probes, cupy)
    except Exception as error:  # too little memory, or no toolkit to compile with
        log.warning("The GPU cannot take this simulation, so it runs on the CPU: %s", error)
        return None
