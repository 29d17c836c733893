"""Sites without waveforms, and picks from straight rays that share no code with the product."""

import numpy as np

from stopewatch.messages.seismic import Pick
from stopewatch.site.loading import load_site

ORIGIN_NS = 1_767_225_600_123_456_789
SPEEDS = np.array([5600.0, 3250.0])
BOX = np.array([[0.0, 0.0, -1500.0], [800.0, 800.0, -700.0]])


def inside(rng, count=None, box=BOX, margin=0.05):
    shares = rng.uniform(margin, 1 - margin, 3 if count is None else (count, 3))
    return box[0] + shares * (box[1] - box[0])


def pick_site(folder, positions, box=BOX, extra="", names=None):
    """A site of uniform rock whose sensors are S000, S001, ..."""
    folder.mkdir(parents=True, exist_ok=True)
    names = names or [f"S{index:03d}" for index in range(len(positions))]
    rows = [f"{name},{x!r},{y!r},{z!r}" for name, (x, y, z) in zip(names, np.array(positions).tolist(), strict=True)]
    (folder / "stations.csv").write_text("\n".join(["station,x,y,z", *rows]) + "\n")
    volume = "\n".join(f"{axis} = {span}" for axis, span in zip("xyz", box.T.tolist(), strict=True))
    velocity = f"vp = {SPEEDS[0]}\nvs = {SPEEDS[1]}"
    (folder / "site.toml").write_text(
        f'name = "Picks"\nstations = "stations.csv"\n[volume]\n{volume}\n[velocity]\n{velocity}\n{extra}'
    )
    return load_site(folder)


def ray_times(site, source):
    """Seconds, shape (sensors, 2)."""
    return np.linalg.norm(site.positions - source, axis=1)[:, None] / SPEEDS


def picks_at(site, times_s, uncertainty_s=None, corrections_s=0.0):
    """One pick for each finite entry of a (sensors, 2) array."""
    stated = np.broadcast_to(np.array(uncertainty_s, dtype=object), times_s.shape)
    corrections_s = np.broadcast_to(corrections_s, times_s.shape)
    return [
        Pick(
            station=site.sensors[sensor].name,
            phase="PS"[phase],
            time_ns=ORIGIN_NS + round(times_s[sensor, phase] * 1e9),
            uncertainty_s=stated[sensor, phase],
            correction_s=float(corrections_s[sensor, phase]),
        )
        for sensor, phase in np.argwhere(np.isfinite(times_s))
    ]


def keep_some(rng, times_s, count):
    """The times, with all but `count` of them NaN."""
    kept = np.full(times_s.shape, np.nan)
    chosen = rng.choice(times_s.size, count, replace=False)
    kept.flat[chosen] = times_s.flat[chosen]
    return kept


def squared_sigmas(found, source):
    """How far the truth lies in the reported ellipsoid: χ² with three degrees of freedom if that is calibrated."""
    offset = found.position - source
    return offset @ np.linalg.solve(found.covariance, offset)
