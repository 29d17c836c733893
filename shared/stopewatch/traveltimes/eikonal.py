"""First arrivals in any 3-D model, by second-order fast marching on the factored eikonal equation.

The method is that of Treister and Haber (2016), as implemented by eikonalfm. Its unknown is time over distance,
which is what the tables hold.
"""

import math

import numpy as np

from stopewatch.site.velocity import GridModel, VelocityModel
from stopewatch.traveltimes.kernels import GRID
from stopewatch.traveltimes.storage import Plan, covered_box

_FEWEST_NODES = 48**3  # per table: enough for a smooth model, however coarse its own grid
_MOST_NODES = 100**3  # per table, unless a step is given: about a second's work
_NODES_IN_ALL = 128_000_000  # 512 MB, unless a step is given
_NODES_PER_CELL = 2  # along each axis of the model's own cells
_MOST_SOLVER_NODES = 30_000_000  # about 1.5 GB of working memory
_SOLVER_ALLOWANCE = 3  # times the table's nodes; a sensor so far off that it needs more is solved on a coarser grid
_DETOUR = 0.25  # of the distance from a sensor to the far corner: how far a ray may stray from the box around both


def plan_grid(model: VelocityModel, positions: np.ndarray, volume: np.ndarray, step_m: float | None) -> Plan:
    """Tables over the volume, each shifted so that its sensor would lie on a node."""
    box = covered_box(volume)
    sides = box[1] - box[0]
    step = step_m or _choose_step(model, float(sides.prod()), len(positions))
    nodes = tuple(math.ceil(side / step) + 2 for side in sides)
    origins = positions + np.floor((box[0] - positions) / step) * step

    def solve(sensor: int) -> np.ndarray:
        return _solve(model, positions[sensor], origins[sensor], step, nodes)

    return Plan(GRID, origins, step, nodes, solve)


def _choose_step(model: VelocityModel, volume_m3: float, sensors: int) -> float:
    wanted = float(_MOST_NODES)
    if isinstance(model, GridModel):
        cell_m = min(float(np.median(np.diff(axis))) for axis in (model.x, model.y, model.z))
        wanted = min(wanted, max(_FEWEST_NODES, volume_m3 / (cell_m / _NODES_PER_CELL) ** 3))
    return (volume_m3 / min(wanted, _NODES_IN_ALL / (2 * sensors))) ** (1 / 3)


def _solver_box(model: VelocityModel, source: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The box around a table and its sensor, with room for rays that bend out of it."""
    box = np.array([np.minimum(low, source), np.maximum(high, source)])
    detour = _DETOUR * np.linalg.norm(np.maximum(source - low, high - source))
    if not isinstance(model, GridModel):
        return box + np.array([[-detour], [detour]])
    # Past the model's faces the speeds no longer change, so no ray gains by going there.
    faces = np.array([axis[[0, -1]] for axis in (model.x, model.y, model.z)]).T
    return np.array([np.clip(faces[0], box[0] - detour, box[0]), np.clip(faces[1], box[1], box[1] + detour)])


def _solve(
    model: VelocityModel, source: np.ndarray, origin: np.ndarray, step_m: float, nodes: tuple[int, ...]
) -> np.ndarray:
    from eikonalfm import factored_fast_marching
    from scipy.ndimage import affine_transform

    box = _solver_box(model, source, origin, origin + step_m * (np.array(nodes) - 1))
    allowed = min(_SOLVER_ALLOWANCE * math.prod(nodes), _MOST_SOLVER_NODES)
    spacing = max(step_m, float(np.prod(box[1] - box[0]) / allowed) ** (1 / 3))
    first, last = np.floor((box[0] - source) / spacing) - 1, np.ceil((box[1] - source) / spacing) + 1
    axes = [source[i] + spacing * np.arange(first[i], last[i] + 1) for i in range(3)]
    points = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
    vp, vs = model.speed("P", points), model.speed("S", points)
    del points

    def march(speeds: np.ndarray) -> np.ndarray:
        # In units of the spacing and of the source's speed, the solver's tolerances suit any size of site.
        node = tuple(int(-index) for index in first)
        relative = np.ascontiguousarray(speeds / speeds[node], dtype=np.float64)
        slowness = factored_fast_marching(relative, node, (1.0, 1.0, 1.0), 2) / speeds[node]
        offset = (origin - source) / spacing - first
        return affine_transform(slowness, np.eye(3) * step_m / spacing, offset, nodes, order=1, mode="nearest")

    p = march(vp)
    ratio = vp / vs
    same_rays = np.ptp(ratio) < 1e-6  # S then follows P's paths, which halves the work
    return np.array([p, p * ratio.mean() if same_rays else march(vs)], dtype=np.float32)
