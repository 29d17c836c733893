"""Steps the wavefield on the processor's cores."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from stopewatch.waves.grid import HALO, Grid, aligned_zeros
from stopewatch.waves.stencils import sweep

CELLS_PER_THREAD = 100_000  # with fewer, waking a thread costs as much as it saves


class CpuEngine:
    """The wavefield in memory. Each thread takes a slab of x, and the result does not depend on their number."""

    def __init__(self, grid: Grid, probes: csr_array, threads: int | None = None) -> None:
        self.grid, self.probes = grid, probes
        self.fields = aligned_zeros(9, *grid.shape)
        self.memory = aligned_zeros(2, 3 * grid.edge_cells)
        if threads is None:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            threads = min(cores, grid.cells // CELLS_PER_THREAD)
        planes = grid.shape[0] - 2 * HALO
        threads = max(1, min(threads, planes // (2 * HALO)))
        cuts = [HALO + planes * part // threads for part in range(threads + 1)]
        # Stresses beside a cut wait until the velocities on both sides of it are done.
        self.slabs = [
            ((start, stop), (start + HALO * (start > cuts[0]), stop - HALO * (stop < cuts[-1])))
            for start, stop in pairwise(cuts)
        ]
        self.seams = [((cut, cut), (cut - HALO, cut + HALO)) for cut in cuts[1:-1]]
        self.pool = ThreadPoolExecutor(threads, "waves")  # its threads end when the engine is dropped

    def start(self, indices: np.ndarray, weights: np.ndarray) -> None:
        self.fields.fill(0)
        self.memory.fill(0)
        self.indices, self.weights = indices, weights

    def inject(self, amount: float) -> None:
        self.fields.ravel()[self.indices] += np.float32(amount) * self.weights

    def record(self) -> np.ndarray:
        return self.probes @ self.fields.ravel()

    def step(self) -> None:
        arrays = self.fields, self.grid.coefficients, self.memory, self.grid.profile
        for parts in filter(None, (self.slabs, self.seams)):
            others = [self.pool.submit(sweep, *arrays, *part) for part in parts[1:]]
            sweep(*arrays, *parts[0])
            for other in others:
                other.result()

    def largest(self) -> float:
        return float(np.maximum(self.fields.max(), -self.fields.min()))
