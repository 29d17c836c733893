"""Corner plots of an event's posterior."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from stopewatch.evidence.posterior import Weighing, moments
from stopewatch.times import format_time

BINS = 32
REGIONS = (0.95, 0.68)
_INK = "#1f5c8b"


def corner_plot(event: Weighing, path: Path) -> None:
    """Each parameter's marginal on the diagonal, and each pair's 68% and 95% regions below it."""
    labels = [f"{axis} from {place:.1f} (m)" for axis, place in zip("xyz", event.position, strict=True)]
    labels += ["origin time (ms)", "ln amplitude"]
    draws = (event.draws - [*event.position, 0, 0]) * [1, 1, 1, 1e3, 1]
    mean, covariance = moments(draws, event.weights)
    reach = 4 * np.sqrt(np.diag(covariance)) + 1e-9
    edges = np.linspace(mean - reach, mean + reach, BINS + 1).T
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    figure = Figure(figsize=(9, 9))
    grid = figure.add_gridspec(5, 5, left=0.1, right=0.98, bottom=0.08, top=0.97, wspace=0.08, hspace=0.08)
    for row, column in np.argwhere(np.tri(5)).tolist():
        axes = figure.add_subplot(grid[row, column], xlim=edges[column, [0, -1]])
        if row == column:
            mass = gaussian_filter(np.histogram(draws[:, row], edges[row], weights=event.weights)[0], 1)
            axes.fill_between(middles[row], mass, color=_INK, alpha=0.6)
            axes.set(yticks=[], ylim=(0, None))
        else:
            mass = np.histogram2d(draws[:, row], draws[:, column], edges[[row, column]], weights=event.weights)[0]
            mass = gaussian_filter(mass, 1.5)
            ranked = np.sort(mass, axis=None)[::-1]
            for level in ranked[np.searchsorted(ranked.cumsum() / ranked.sum(), REGIONS)]:
                axes.contourf(middles[column], middles[row], mass, [level, 2], colors=_INK, alpha=0.35)
        axes.set(xlabel=labels[column], ylabel=labels[row] if row > column else "")
        axes.locator_params(nbins=3, axis="both" if row > column else "x")
        axes.label_outer()
    verdict = f"ln B = {event.log_bayes_factor:.1f} ± {event.error:.1f} ({event.method})"
    figure.text(
        0.97, 0.96, f"{format_time(event.time_ns)}\n{verdict}\n68% and 95% regions", ha="right", va="top", size=13
    )
    figure.savefig(path, dpi=90)
