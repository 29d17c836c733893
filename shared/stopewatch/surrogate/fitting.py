"""From aligned seismograms to a surrogate: compress, fit, tabulate, and test on those held out."""

from dataclasses import replace

import numpy as np

from stopewatch.site.model import Site
from stopewatch.surrogate.model import Mechanism, Surrogate, sensors_key
from stopewatch.surrogate.process import fit

HELD_OUT_EVERY = 10
MOST_TABLE_VALUES = 12_000_000  # 48 MB


def spread_points(volume: np.ndarray, count: int) -> np.ndarray:
    """Source positions that fill a volume evenly, as does any first part of them (Roberts' additive sequence)."""
    steps = 1.2207440846 ** -np.arange(1.0, 4.0)  # the root of x⁴ = x + 1
    return volume[0] + (0.5 + np.arange(count)[:, None] * steps) % 1 * np.ptp(volume, axis=0)


def fit_surrogate(
    site: Site,
    points: np.ndarray,
    traces: np.ndarray,
    *,
    mechanism: Mechanism,
    trained_on: str,
    rate_hz: float,
    lead: int,
    shapes: int,
    nodes: int,
) -> Surrogate:
    """`traces` are (points, sensors, waves, components, samples), aligned, and divided by their spreading."""
    held = np.arange(len(points)) % HELD_OUT_EVERY == HELD_OUT_EVERY - 1
    seen = traces[~held]
    basis = np.array([_principal_shapes(seen[:, :, wave], shapes) for wave in range(traces.shape[2])])
    coefficients = np.einsum("pswcl,wkl->pswck", seen, basis, optimize=True)
    layout = coefficients.shape[1:]
    inputs = (points[~held] - site.volume[0]) / np.ptp(site.volume, axis=0)
    process = fit(inputs, coefficients.reshape(len(seen), -1))

    nodes = max(2, min(nodes, int((MOST_TABLE_VALUES / np.prod(layout)) ** (1 / 3))))
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, nodes)] * 3, indexing="ij"), axis=-1)
    slabs = [process.predict(slab.reshape(-1, 3)) for slab in grid]
    power = (np.abs(np.fft.rfft(seen[:20], axis=-1)) ** 2).reshape(-1, seen.shape[-1] // 2 + 1).sum(axis=0)
    surrogate = Surrogate(
        mechanism=mechanism,
        trained_on=trained_on,
        rate_hz=float(rate_hz),
        lead=lead,
        shapes=basis,
        volume=site.volume,
        means=np.array([mean for mean, _ in slabs], np.float32).reshape(*grid.shape[:3], *layout),
        scales=process.scales.reshape(layout),
        doubt=np.array([doubt for _, doubt in slabs]).reshape(grid.shape[:3]),
        period_s=float(power.sum() / (power @ np.fft.rfftfreq(seen.shape[-1], 1 / rate_hz))),
        held_out_correlation=0.0,
        velocity_key=site.velocity.key,
        sensors_key=sensors_key(site),
    )
    return replace(
        surrogate, held_out_correlation=float(np.median(correlations(surrogate, points[held], traces[held])))
    )


def predicted(surrogate: Surrogate, point: np.ndarray) -> np.ndarray:
    """The mean aligned seismograms of a source: (sensors, waves, components, samples)."""
    return surrogate.coefficients(point)[0] @ surrogate.shapes


def correlations(surrogate: Surrogate, points: np.ndarray, traces: np.ndarray) -> np.ndarray:
    """Of each aligned seismogram with its prediction, at zero lag: (points, sensors, waves)."""
    guesses = np.array([predicted(surrogate, point) for point in points])
    energies = (guesses**2).sum(axis=(3, 4)) * (traces.astype(float) ** 2).sum(axis=(3, 4))
    return (guesses * traces).sum(axis=(3, 4)) / np.sqrt(energies + 1e-300)


def _principal_shapes(traces: np.ndarray, count: int) -> np.ndarray:
    rows = traces.reshape(-1, traces.shape[-1]).astype(float)
    return np.ascontiguousarray(np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :count].T)
