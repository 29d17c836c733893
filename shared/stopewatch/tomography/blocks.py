"""The unknowns: for P and for S, the logarithm of each block's slowness over that of the site's own model.

Blocks tile the volume. The outermost reach on outwards without end, to the sensors that lie there.
"""

import math
from collections.abc import Sequence

import numpy as np

from stopewatch.errors import StopewatchError
from stopewatch.site.model import Site

Shape = tuple[int, ...]
_MOST_BLOCKS = 128**3  # the tables and rays of 100 sensors then take several GB


def levels(site: Site, blocks: int | None) -> list[Shape]:
    """Blocks along each axis, from the coarsest level to the finest."""
    if blocks is not None:
        if not 1 <= blocks**3 <= _MOST_BLOCKS:
            raise StopewatchError(f"{blocks} blocks along each edge cannot be used: give 1 to 128")
        return [(blocks,) * 3]
    sides = np.ptp(site.volume, axis=0)
    counts = [site.settings.tomography.finest_blocks]
    while counts[0] > 3:
        counts.insert(0, math.ceil(counts[0] / 2))
    shapes = [tuple(max(1, round(count * side / sides.max())) for side in sides) for count in counts]
    if math.prod(shapes[-1]) > _MOST_BLOCKS:
        raise StopewatchError(
            f"tomography.finest_blocks gives {math.prod(shapes[-1]):,} blocks, and the limit is {_MOST_BLOCKS:,}. "
            "Lower it."
        )
    return shapes


def along_axes(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """A 3-D array with one matrix (new, old) applied along each axis."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values


def _overlaps(edges: np.ndarray, nodes: np.ndarray, width_m: float) -> np.ndarray:
    """The share of the stretch round each node that lies between each pair of edges."""
    return np.diff(np.clip((edges - nodes[:, None]) / width_m, -0.5, 0.5), axis=1)


def on_nodes(volume: np.ndarray, values: np.ndarray, axes: Sequence[np.ndarray], widths_m: np.ndarray) -> np.ndarray:
    """Blocks' values averaged round each node, so that a face between two nodes keeps its place."""
    matrices = []
    for span, count, nodes, width_m in zip(volume.T, values.shape, axes, widths_m, strict=True):
        edges = np.linspace(span[0], span[1], count + 1)
        edges[[0, -1]] = -np.inf, np.inf
        matrices.append(_overlaps(edges, nodes, width_m))
    return along_axes(values, matrices)


def refined(volume: np.ndarray, model: np.ndarray, shape: Shape) -> np.ndarray:
    """The same rock in other blocks."""
    widths_m = np.ptp(volume, axis=0) / shape
    centres = [volume[0, i] + widths_m[i] * (np.arange(shape[i]) + 0.5) for i in range(3)]
    return np.array([on_nodes(volume, values, centres, widths_m) for values in model])


def own_slowness(site: Site, phase: int, axes: Sequence[np.ndarray]) -> np.ndarray:
    """The slowness of the site's own model on a grid."""
    return 1 / site.velocity.speed(phase, np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1))


def slowness_factor(site: Site, values: np.ndarray, axes: Sequence[np.ndarray], widths_m: np.ndarray) -> np.ndarray:
    """Slowness over the site's own on a grid, for one phase's blocks and the voids."""
    factor = on_nodes(site.volume, np.exp(values), axes, widths_m)
    voids = site.settings.tomography.voids
    if not voids:
        return factor
    filled, slowness = np.zeros_like(factor), np.zeros_like(factor)
    for void in voids:
        spans = np.array([void.x, void.y, void.z])
        share = along_axes(np.ones((1, 1, 1)), [_overlaps(spans[i], axes[i], widths_m[i]) for i in range(3)])
        share = np.minimum(share, 1 - filled)
        filled += share
        slowness += share / void.vp
    return factor * (1 - filled) + slowness / own_slowness(site, 0, axes)
