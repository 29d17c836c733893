"""Keeping a louder event's waves out of a fainter one's size."""

import dataclasses

import numpy as np

from stopewatch.messages.seismic import Point
from stopewatch.records.cuts import SensorCut
from stopewatch.site.model import Site
from stopewatch.times import NS

WAVE_WINDOWS = 8  # onset windows that a direct wave lasts


def without_rivals(
    site: Site, cuts: list[SensorCut], rivals: tuple[tuple[int, Point], ...], origin_ns: int, window_s: float
) -> list[SensorCut]:
    """The cuts with no data during each rival's direct waves. After a later rival's P waves nothing is kept."""
    cuts = [dataclasses.replace(cut, samples=cut.samples.copy()) for cut in cuts]
    for time_ns, position in rivals:
        travel_s = site.travel_times.at(position)
        for cut in cuts:
            starts_s = (time_ns - cut.start_ns) / NS + travel_s[cut.sensor] - 2 * window_s
            length_s = (WAVE_WINDOWS + 2) * window_s if time_ns < origin_ns else np.inf
            for start, stop in (
                (np.column_stack([starts_s, starts_s + length_s]) * cut.rate_hz)
                .clip(0, cut.samples.shape[1])
                .astype(int)
            ):
                cut.samples[:, start:stop] = np.nan
    return cuts
