"""Small elastic models, and the closed-form waves in uniform rock (Aki and Richards, 2002, equation 4.29)."""

import numpy as np

from stopewatch.waves.model import ElasticModel
from stopewatch.waves.propagation import pulse

VP, VS, DENSITY = 5800.0, 3400.0, 2700.0


def uniform(nodes, step_m=10.0):
    """A box of rock with its centre at zero."""
    origin = tuple(-step_m * (size - 1) / 2 for size in nodes)
    return ElasticModel(origin, step_m, *(np.full(nodes, value) for value in (VP, VS, DENSITY)))


def flooded(nodes=(10, 12, 14)):
    """Rock that differs from node to node, under water that starts at z = 100 m."""
    vp, vs, density = np.random.default_rng(1).uniform(0.85, 1.15, (3, *nodes))
    vp, vs, density = 3200 * vp, 1800 * vs, 2400 * density
    vp[..., 10:], vs[..., 10:], density[..., 10:] = 1500, 0, 1000
    return ElasticModel((0, 0, 0), 10.0, vp, vs, density)


def displacement(offset, tensor, times_s, peak_hz):
    r = np.linalg.norm(offset)
    ray = offset / r
    radial, turned, trace = ray * (ray @ tensor @ ray), tensor @ ray, ray * np.trace(tensor)
    lags_s = np.linspace(r / VP, r / VS, 400)
    near = np.trapezoid(lags_s * pulse(times_s[:, None] - lags_s, peak_hz), lags_s)
    terms = [
        ((15 * radial - 3 * trace - 6 * turned) / r**4, near),
        ((6 * radial - trace - 2 * turned) / (VP * r) ** 2, pulse(times_s - r / VP, peak_hz)),
        (-(6 * radial - trace - 3 * turned) / (VS * r) ** 2, pulse(times_s - r / VS, peak_hz)),
        (radial / (VP**3 * r), slope(lambda t: pulse(t - r / VP, peak_hz), times_s, 1e-4 / peak_hz)),
        ((turned - radial) / (VS**3 * r), slope(lambda t: pulse(t - r / VS, peak_hz), times_s, 1e-4 / peak_hz)),
    ]
    return sum(np.outer(pattern, history) for pattern, history in terms) / (4 * np.pi * DENSITY)


def slope(function, at, step):
    return (function(at + step) - function(at - step)) / (2 * step)


def exact_record(offset, tensor, quantity, times_s, peak_hz):
    """(components, samples) at `offset` from the source."""
    if quantity == "velocity":
        return slope(lambda t: displacement(offset, tensor, t, peak_hz), times_s, 1e-4 / peak_hz)
    swelling = sum(
        slope(lambda shift, unit=unit: unit @ displacement(offset + shift * unit, tensor, times_s, peak_hz), 0, 0.01)
        for unit in np.eye(3)
    )
    return -DENSITY * (VP**2 - 4 / 3 * VS**2) * swelling[None]


def misfit(found, expected):
    expected = np.asarray(expected, float)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
