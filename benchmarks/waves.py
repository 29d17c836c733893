"""Accuracy of the wave simulator against the closed form, and its speed beside Devito and the memory's bandwidth.

Run from the checkout: python -m benchmarks.waves [--devito PYTHON] [--marine]
PYTHON is that of an environment with Devito, which needs a C compiler. The two take turns, and the best turn counts.
"""

import argparse
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter, process_time

import numpy as np

from stopewatch.simulation.sources import double_couple
from stopewatch.waves import probes
from stopewatch.waves.cpu import CpuEngine
from stopewatch.waves.grid import HALO, Grid
from stopewatch.waves.marine import marine_experiment
from stopewatch.waves.reciprocity import direct_records, explosion_records
from tests.support.elastic import VS, exact_record, misfit, uniform

CELL_STEPS = 3e7  # in one turn
TURNS = 3
BYTES_PER_CELL = 4 * (9 + 9 + 8)  # the least that a step moves: nine fields in and out, and eight coefficients in


def accuracy():
    print("Velocity of a double couple against the closed form (rms misfit over rms signal)")
    tensor = double_couple(30, 60, 70)
    for name, nodes, offset in (
        ("180 m", (31, 27, 23), (130, 100, -74)),
        ("800 m, 100 m from four edges", (21, 21, 91), (33, -21, 800)),
    ):
        offset = np.array(offset)
        for points in (8, 12, 16):
            peak_hz = VS / (10 * points)
            seconds = np.linalg.norm(offset) / VS + 3 / peak_hz
            settings = {"quantity": "velocity", "peak_hz": peak_hz, "rate_hz": 1000, "seconds": seconds}
            (record,) = direct_records(uniform(nodes), [offset / 2], -offset / 2, tensor, **settings)
            exact = exact_record(offset, tensor, "velocity", np.arange(record.shape[1]) / 1000, peak_hz)
            print(f"  {name}, {points} nodes an S wavelength: {misfit(record, exact):.2%}")


def timed(work):
    wall, cpu = perf_counter(), process_time()
    work()
    return perf_counter() - wall, process_time() - cpu


def start_devito(stack, python, shape, steps, threads):
    settings = {"DEVITO_LANGUAGE": "openmp", "DEVITO_LOGGING": "ERROR", "OMP_NUM_THREADS": str(threads)}
    # Threads that spin while they wait would count against Devito's CPU time on a busy machine.
    settings |= {"OMP_WAIT_POLICY": "passive", "PYTHONWARNINGS": "ignore"}
    command = [python, Path(__file__).parent / "peers" / "devito_elastic.py", *map(str, (*shape, steps))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    peer = stack.enter_context(subprocess.Popen(command, env=os.environ | settings, text=True, **pipes))
    if peer.stdout.readline().strip() != "ready":
        sys.exit(f"{python} could not run Devito.")

    def turn():
        print(file=peer.stdin, flush=True)
        return tuple(map(float, peer.stdout.readline().split()))

    return turn


def speed(model, threads, devito):
    grid = Grid(model, 8)
    shape = (grid.shape[0] - 2 * HALO, grid.shape[1] - 2 * HALO, grid.shape[2])
    steps = round(CELL_STEPS / np.prod(shape))
    engine = CpuEngine(grid, probes.pressure(grid, grid.first[None]), threads)
    engine.fields.fill(1e-3)
    engine.step()
    with ExitStack() as stack:
        rivals = {"Stopewatch": lambda: timed(lambda: [engine.step() for _ in range(steps)])}
        if devito:
            rivals["Devito"] = start_devito(stack, devito, shape, steps, threads)
        best = np.min([[turn() for turn in rivals.values()] for _ in range(TURNS)], axis=0)
    rates = steps * np.prod(shape) / best / 1e6
    figures = "; ".join(f"{name} {wall:.0f} / {cpu:.0f}" for name, (wall, cpu) in zip(rivals, rates, strict=True))
    print(f"  {shape}, {threads} thread(s): {figures}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devito", metavar="PYTHON")
    parser.add_argument("--marine", action="store_true", help="also time the marine experiment's 23 runs")
    options = parser.parse_args()
    accuracy()
    survey = marine_experiment()
    print("Million cells a second of wall time / of CPU time")
    for model in (survey.model, uniform((141, 141, 142))):
        for threads in sorted({1, os.cpu_count()}):
            speed(model, threads, options.devito)
    here, there = np.ones((2, 50_000_000), np.float32)
    bandwidth = 2 * here.nbytes / min(timed(lambda: np.copyto(there, here))[1] for _ in range(TURNS))
    print(
        f"One core copies {bandwidth / 1e9:.1f} GB/s, enough for {bandwidth / BYTES_PER_CELL / 1e6:.0f} million cells"
    )
    if options.marine:
        sources = np.random.default_rng(1).uniform(survey.low, survey.high, (2000, 3))
        settings = {name: getattr(survey, name) for name in ("peak_hz", "rate_hz", "seconds")}
        took = timed(
            lambda: explosion_records(survey.model, survey.receivers, sources, quantity="pressure", **settings)
        )
        print("The marine experiment with 2,000 sources: {:.0f} s, {:.0f} s of CPU".format(*took))


if __name__ == "__main__":
    main()
