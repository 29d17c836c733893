"""Speed, accuracy and calibration of `locate` on synthetic picks, beside scipy.optimize.least_squares.

Run from the checkout: python -m benchmarks.location [--events N] [--seed N]
The peer has an analytic Jacobian and a Cauchy loss at the true pick error, and starts from plain least squares.
"""

import argparse
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import chi2

from stopewatch.location.locate import locate
from stopewatch.location.terms import StationTerms
from tests.support.picks import SPEEDS, inside, keep_some, pick_site, picks_at, ray_times, squared_sigmas

ERROR_S = np.array([1e-4, 2e-4])
# Picks; stated over true uncertainty; share of blunders; spread of each sensor's path error; error of both speeds.
CASES = [
    *[(count, stated, 0, 0, 0) for count in (5, 8, 30) for stated in (1, 1 / 3, 3, None)],
    *[(count, 1, 0.15, 0, 0) for count in (8, 14, 30)],
    (30, None, 0.3, 0, 0),
    (48, 1, 0, 0.005, 0),
    (30, 1, 0, 0, 0.1),
    (240, 1, 0, 0, 0),
]


def peer(site, times_s):
    sensors, phases = np.nonzero(np.isfinite(times_s))
    places, speeds, errors_s, seen_s = (
        site.positions[sensors],
        SPEEDS[phases],
        ERROR_S[phases],
        times_s[sensors, phases],
    )

    def residuals(guess):
        return (guess[3] + np.linalg.norm(guess[:3] - places, axis=1) / speeds - seen_s) / errors_s

    def jacobian(guess):
        rays = guess[:3] - places
        slowness = rays / (np.linalg.norm(rays, axis=1) * speeds)[:, None]
        return np.column_stack([slowness, np.ones(len(rays))]) / errors_s[:, None]

    start = least_squares(residuals, [*places.mean(axis=0), seen_s.min()], jacobian, method="lm").x
    return least_squares(residuals, start, jacobian, loss="cauchy", f_scale=2.4, x_scale="jac", max_nfev=40).x[:3]


def run_case(site, rng, events, count, stated, blunders, path_error, speed_error):
    rows, terms = [], StationTerms(site)
    for _ in range(events):
        source = inside(rng)
        times_s = ray_times(site, source) * (1 + speed_error + rng.normal(0, path_error, (len(site.sensors), 1)))
        times_s = keep_some(rng, times_s + rng.normal(0, ERROR_S, times_s.shape), count)
        wrong = rng.choice(np.flatnonzero(np.isfinite(times_s)), round(blunders * count), replace=False)
        times_s.flat[wrong] += rng.uniform(-0.03, 0.03, len(wrong))
        picks = picks_at(site, times_s, stated and stated * ERROR_S)
        started = process_time()
        found = locate(site, picks)
        located = process_time()
        terms.learn(found)
        terms.corrections(found.position, found.time_ns)
        learned = process_time()
        other = peer(site, times_s)
        spent = 1e3 * np.diff([started, located, learned, process_time()])
        misses = np.linalg.norm([found.position - source, other - source], axis=1)
        rows.append([*spent, *misses, squared_sigmas(found, source)])
    own_ms, terms_ms, peer_ms, own_m, peer_m, sigmas = np.array(rows).T
    return [
        *(np.mean(sigmas <= chi2.ppf(level, 3)) for level in (0.68, 0.95)),
        *(np.median(own_m), np.quantile(own_m, 0.9), np.median(own_ms), terms_ms.mean()),
        *(np.median(peer_m), np.quantile(peer_m, 0.9), np.median(peer_ms)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    names = "picks stated blunders path speeds cover68 cover95 median_m p90_m ms terms_ms peer_m peer_p90 peer_ms"
    print("".join(f"{name:>9}" for name in names.split()))
    with tempfile.TemporaryDirectory() as folder:
        small, large = (pick_site(Path(folder, str(count)), inside(rng, count)) for count in (24, 120))
        for case in CASES:
            figures = run_case(small if case[0] <= 48 else large, rng, args.events, *case)
            print("".join(f"{'none':>9}" if value is None else f"{value:9.3g}" for value in (*case, *figures)))


if __name__ == "__main__":
    main()
