"""Recovery of a checkerboard with adaptive and with constant steps, or the cost of an update at full size.

Run from the checkout: python -m benchmarks.tomography [--blocks N] [--events N] [--seed N] [--full]
"""

import argparse
import resource
import tempfile
from pathlib import Path
from time import perf_counter, process_time

import numpy as np

from stopewatch.tomography.learner import Learner
from tests.support.rocks import block_errors, checkerboard, cube_site, feed, times_in

ERROR_S = 5e-4


def compare_steps(folder, blocks, events, seed):
    for steps in ("adaptive", "constant"):
        site = cube_site(folder, f'steps = "{steps}"', sensors=40, table_nodes=None)
        times = times_in(site, lambda points: checkerboard(points, blocks), step_m=15.0)
        learner, start = Learner(site, blocks=blocks), process_time()
        feed(learner, site, times, events, seed, error_s=ERROR_S)
        learner.finish()
        errors = block_errors(site, learner.estimate(), blocks)
        within, rms = np.mean(errors < 0.02), np.sqrt(np.mean(errors**2))
        print(f"{steps}: {within:.0%} of blocks within 2%, rms {rms:.2%}, {process_time() - start:.0f} CPU s")


def full_size(folder, seed):
    """One update traces a batch, steps, solves every sensor's table in the new model, and judges it."""
    site = cube_site(folder, "batch_events = 500", sensors=100)
    times = times_in(site, lambda points: checkerboard(points, 4), step_m=40.0)
    learner, wall, cpu = Learner(site, blocks=100), perf_counter(), process_time()
    (update,) = feed(learner, site, times, 500, seed, error_s=ERROR_S)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{update}\n{perf_counter() - wall:.0f} s, {process_time() - cpu:.0f} CPU s, peak {peak_gb:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=4)
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--full", action="store_true", help="a million blocks, 100 sensors and 500 events")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if args.full:
            full_size(Path(folder), args.seed)
        else:
            compare_steps(Path(folder), args.blocks, args.events, args.seed)


if __name__ == "__main__":
    main()
