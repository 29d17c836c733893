"""Times Devito on the equations of stopewatch.waves. benchmarks/waves.py runs it with Devito's own Python.

Arguments: nx ny nz steps. It prints "ready", then wall and CPU seconds for each line that it reads. Devito has the
lighter task, with no absorbing edges, and the best of three block sizes.
"""

import sys
from time import perf_counter, process_time

import devito as dv
import numpy as np

*shape, steps = map(int, sys.argv[1:])
grid = dv.Grid(tuple(shape), extent=tuple(10.0 * (size - 1) for size in shape), dtype=np.float32)
v = dv.VectorTimeFunction(name="v", grid=grid, space_order=4, time_order=1, save=dv.Buffer(1))
tau = dv.TensorTimeFunction(name="tau", grid=grid, space_order=4, time_order=1, save=dv.Buffer(1))


def material(name, value, like):
    function = dv.Function(name=name, grid=grid, space_order=4, staggered=like.staggered)
    function.data_with_halo[:] = value
    return function


# As in stopewatch.waves, each coefficient is stored where it is used, with the time step in it.
lam, two_mu = material("lam", 14.0, tau[0, 0]), material("two_mu", 31.0, tau[0, 0])
force, gradient = dv.div(tau), dv.grad(v.forward)
equations = [dv.Eq(v[i].forward, v[i] + material(f"b{i}", 0.18, v[i]) * force[i]) for i in range(3)]
equations += [dv.Eq(tau[i, i].forward, tau[i, i] + lam * dv.div(v.forward) + two_mu * gradient[i, i]) for i in range(3)]
equations += [
    dv.Eq(tau[i, j].forward, tau[i, j] + material(f"mu{i}{j}", 15.5, tau[i, j]) * (gradient[i, j] + gradient[j, i]))
    for i, j in ((1, 2), (0, 2), (0, 1))
]
operator = dv.Operator(equations, subs=grid.spacing_map)
tau[0, 0].data[:] = 1e-3
blocks = [parameter.name for parameter in operator.parameters if parameter.name.endswith("_blk0_size")]


def timed(count, block):
    wall, cpu = perf_counter(), process_time()
    summary = operator.apply(time_M=count - 1, **dict.fromkeys(blocks, block))
    wall, cpu = perf_counter() - wall, process_time() - cpu
    # The time that Devito spends in Python before its loops start is not held against it.
    loops = sum(section.time for section in summary.values())
    return loops, cpu * loops / wall


best = min((8, 16, 32), key=lambda block: min(timed(max(2, steps // 8), block)[1] for _ in range(2)))
print("ready", flush=True)
for _ in sys.stdin:
    print(*timed(steps, best), flush=True)
