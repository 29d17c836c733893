"""The experiment of Das and others (2021): three explosions under the seabed, heard in noise by 23 hydrophones.

The data come from the simulator, at places that the surrogate was not trained on. The simulation is kept on disk.
Run it with OPENBLAS_NUM_THREADS=1: times are CPU seconds of one core.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from obspy.signal.trigger import classic_sta_lta
from scipy import signal, stats

from stopewatch.evidence.explosion import ExplosionLikelihood
from stopewatch.evidence.likelihood import box_around
from stopewatch.evidence.scanning import Search, scan
from stopewatch.evidence.weighing import likelihood_near, weigh
from stopewatch.evidence.whitening import whiten
from stopewatch.records.cuts import SensorCut
from stopewatch.settings.root import Settings
from stopewatch.site.model import Site
from stopewatch.site.sensors import Channel, Sensor
from stopewatch.site.velocity import GridModel, UniformModel, digest
from stopewatch.surrogate.fitting import spread_points
from stopewatch.surrogate.simulated import train_on_records
from stopewatch.surrogate.training import train_on_rays
from stopewatch.times import NS
from stopewatch.waves.marine import marine_experiment
from stopewatch.waves.reciprocity import explosion_records

PLACES = np.array([(390.0, 310, 1560), (620, 710, 1130), (270, 580, 640)])
ORIGINS_S, STRENGTHS = (0.8, 2.4, 4.0), (68, 32, 52)
SECONDS, SNR_DB = 6, -1.65
TRAINING_SOURCES, RECORD_S = 1_500, 1.8
MATCH_S, MATCH_M = 0.25, 600.0
HYDROPHONE = (Channel("HDH", sensitivity=1.0, quantity="pressure"),)
COINCIDENT = 4  # sensors that must trigger together
APPROXIMATE = Search(budget_calls=0)


class Experiment:
    def __init__(self, cache):
        self.marine = marine = marine_experiment()
        model, volume = marine.model, np.array([marine.low, marine.high])
        axes = [
            start + model.step_m * np.arange(size) for start, size in zip(model.origin, model.vp.shape, strict=True)
        ]
        rock = GridModel(*axes, model.vp.astype(float), model.vp / 1.78)  # S times are not used
        self.site = _site(marine.receivers, volume, rock)

        points = np.vstack([PLACES, spread_points(volume, TRAINING_SOURCES)])
        path = cache / f"marine-{digest(model.vp, model.vs, marine.receivers, points, RECORD_S)[:16]}.npy"
        if not path.exists():
            cache.mkdir(parents=True, exist_ok=True)
            run = {"peak_hz": marine.peak_hz, "rate_hz": marine.rate_hz, "seconds": RECORD_S}
            np.save(path, explosion_records(model, marine.receivers, points, quantity="pressure", **run))
        records = np.load(path)
        self.surrogate = train_on_records(self.site, points[3:], records[3:], marine.rate_hz, marine.peak_hz)
        self.clean = np.zeros((len(marine.receivers), round(SECONDS * marine.rate_hz)))
        for record, origin_s, strength in zip(records, ORIGINS_S, STRENGTHS, strict=False):
            first = round(origin_s * marine.rate_hz)
            self.clean[:, first : first + record.shape[-1]] += strength * record[:, 0].astype(float)
        self.clean /= self.clean.std()

    def cuts(self, snr_db, seed):
        noisy = self.clean * 10 ** (snr_db / 20) + np.random.default_rng(seed).standard_normal(self.clean.shape)
        return [SensorCut(n, 0, self.marine.rate_hz, HYDROPHONE, row[None]) for n, row in enumerate(noisy)]

    def scan(self, snr_db, seed, search):
        """The event found for each true one or None, the number of false ones, and the CPU time."""
        cuts, began = self.cuts(snr_db, seed), time.process_time()
        events = scan(self.site, self.surrogate, cuts, 0, SECONDS * NS, search)
        spent = time.process_time() - began
        matched = [
            next((e for e in events if _matches(e, *true)), None) for true in zip(PLACES, ORIGINS_S, strict=True)
        ]
        return matched, len(events) - sum(each is not None for each in matched), spent

    def coincidence(self, snr_db, seed):
        """The STA/LTA that four sensors reach within 0.3 s of each other, after a band-pass around the pulse."""
        rate, peak = self.marine.rate_hz, self.marine.peak_hz
        band = signal.butter(2, [peak / 2, 2 * peak], "band", fs=rate, output="sos")
        traces = [signal.sosfilt(band, cut.samples[0]) for cut in self.cuts(snr_db, seed)]
        ratios = np.array([classic_sta_lta(trace, round(rate / peak), round(rate)) for trace in traces])
        held = np.lib.stride_tricks.sliding_window_view(ratios, round(0.3 * rate), axis=1).max(axis=2)
        return np.sort(held, axis=0)[-COINCIDENT]


def _site(positions, volume, rock):
    sensors = tuple(Sensor(f"S{n}", "", f"S{n}", "", tuple(at)) for n, at in enumerate(positions.tolist()))
    settings = Settings(stations="-", velocity={"vp": 3000, "vs": 1700, "table_step_m": 30})  # `rock` gives the speeds
    return Site(Path("benchmark"), settings, sensors, volume, rock)


def _matches(event, place, origin_s):
    return abs(event.time_ns / NS - origin_s) < MATCH_S and np.linalg.norm(event.position - place) < MATCH_M


def report_calls(name, likelihood, box):
    rows = np.random.default_rng(0).uniform(*box, (20_000, 1, 5))
    likelihood(rows[0])
    began = time.process_time()
    for row in rows:
        likelihood(row)
    print(f"{name}: {(time.process_time() - began) / len(rows) * 1e6:.1f} µs a likelihood call from Python")


def report_mine(windows):
    """Weighs white noise on 24 triaxial sensors at 4 kHz, for a source of unknown mechanism."""
    rng, volume = np.random.default_rng(0), np.array([[0.0] * 3, [800.0] * 3])
    site = _site(rng.uniform(*volume, (24, 3)), volume, UniformModel(5600, 3250))
    surrogate, channels = train_on_rays(site, 4000.0), tuple(map(site.sensors[0].channel, "ENZ"))
    print(f"ray theory: median held-out correlation {surrogate.held_out_correlation:.3f}")
    factors, times_s = [], []
    for near in rng.uniform(*volume, (windows, 3)):
        cuts = [SensorCut(n, -NS // 20, 4000.0, channels, rng.standard_normal((3, 1600))) for n in range(24)]
        began = time.process_time()
        factors.append(weigh(site, surrogate, cuts, near, 0, reach_m=20, budget_calls=0).log_bayes_factor)
        times_s.append(time.process_time() - began)
    print(f"highest ln B of {windows} in noise: {max(factors):.1f}; {np.median(times_s) * 1e3:.0f} ms each")
    likelihood = likelihood_near(site, surrogate, whiten(surrogate, cuts, 0), near, 0.15, 20)
    report_calls("unknown mechanism", likelihood, box_around(likelihood, near, 0.15, 20))


def report_runs(trial, name, search, seeds):
    runs = [trial.scan(SNR_DB, seed, search) for seed in range(seeds)]
    pairs = [(event, place) for matched, *_ in runs for event, place in zip(matched, PLACES, strict=True) if event]
    squares = [(e.position - at) @ np.linalg.solve(e.covariance, e.position - at) for e, at in pairs]
    print(
        f"{name}: {len(pairs)} of {3 * seeds} found, {sum(run[1] for run in runs)} false; "
        f"{np.sum(np.array(squares) < stats.chi2.ppf(0.95, 3))} within their 95% region; "
        f"median miss {np.median([np.linalg.norm(e.position - at) for e, at in pairs]):.1f} m; "
        f"median {np.median([e.calls for e, _ in pairs]):.0f} calls a run; "
        f"{np.median([run[2] for run in runs]):.2f} s (slowest {max(run[2] for run in runs):.2f} s)",
        flush=True,
    )


def report_limits(trial, seeds):
    level = max(trial.coincidence(-np.inf, 100 + seed).max() for seed in range(100))
    arrival_s = ORIGINS_S[1] + trial.site.travel_times.at(PLACES[1])[:, 0].min()
    near = slice(round((arrival_s - 0.2) * trial.marine.rate_hz), round((arrival_s + 0.4) * trial.marine.rate_hz))
    print(f"the weakest event, found in so many of {seeds}; STA/LTA is set to the highest of 100 noise windows")
    for snr_db in range(-9, -34, -3):
        runs = [trial.scan(snr_db, seed, APPROXIMATE) for seed in range(seeds)]
        triggered = sum(trial.coincidence(snr_db, seed)[near].max() > level for seed in range(seeds))
        found, false = sum(run[0][1] is not None for run in runs), sum(run[1] for run in runs)
        print(f"{snr_db:4} dB: evidence {found} ({false} false or misplaced), STA/LTA {triggered}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["local", "global", "limits", "noise", "mine"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--noise-windows", type=int, default=1000)
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache" / "stopewatch-benchmarks")
    args = parser.parse_args()
    if "mine" in args.only:
        report_mine(args.noise_windows)
    if args.only == ["mine"]:
        return
    trial = Experiment(args.cache)
    print(f"median held-out correlation: {trial.surrogate.held_out_correlation:.4f}")
    likelihood = ExplosionLikelihood(trial.site, trial.surrogate, whiten(trial.surrogate, trial.cuts(SNR_DB, 0), 0))
    report_calls("explosion", likelihood, np.column_stack([trial.site.volume, [1, 5], likelihood.log_amplitudes]))
    trial.scan(SNR_DB, 0, Search())  # imports and compiles
    if "local" in args.only:
        report_runs(trial, "a local run a peak", Search(), args.seeds)
        report_runs(trial, "the approximation", APPROXIMATE, args.seeds)
    if "global" in args.only:
        report_runs(trial, "one global run", Search(single_run=True), 1)
    if "limits" in args.only:
        report_limits(trial, max(args.seeds // 2, 1))
    if "noise" in args.only:
        false = sum(
            3 - run[0].count(None) + run[1]
            for run in (trial.scan(-np.inf, seed, APPROXIMATE) for seed in range(args.noise_windows))
        )
        print(f"{false} detections in {args.noise_windows} windows of noise")


if __name__ == "__main__":
    main()
