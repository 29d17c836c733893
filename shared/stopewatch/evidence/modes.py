"""Separating a run's samples into modes with DBSCAN."""

from dataclasses import replace

import numpy as np

from stopewatch.evidence.likelihood import Likelihood, slowest_m_s
from stopewatch.evidence.posterior import Samples

NEIGHBOURS = 5
REACH = 1.0  # in wavelengths and periods: samples this close are neighbours
MOST_SAMPLES = 4_000  # DBSCAN holds every pair of neighbours in memory


def separate(likelihood: Likelihood, samples: Samples) -> list[Samples]:
    """The modes, strongest first, each with its local evidence.

    Samples are clustered by place and time and not by weight, so a weak event's show beside a strong one's. Only those
    that beat noise take part: the rest fill the prior, and would join all modes.
    """
    from sklearn.cluster import DBSCAN
    from sklearn.neighbors import KNeighborsClassifier

    above = np.flatnonzero(samples.log_ratios > 0)
    if len(above) < NEIGHBOURS:
        return []
    rows = samples.parameters[above]
    wavelength_m = likelihood.period_s * slowest_m_s(likelihood, rows[:, :3].mean(axis=0))
    places = (rows[:, :4] - rows[0, :4]) / [wavelength_m, wavelength_m, wavelength_m, likelihood.period_s]
    some = places[:: 1 + len(places) // MOST_SAMPLES]
    labels = DBSCAN(eps=REACH, min_samples=NEIGHBOURS).fit_predict(some)
    if len(some) < len(places):
        labels = KNeighborsClassifier(1).fit(some, labels).predict(places)
    modes = [
        replace(
            samples,
            parameters=samples.parameters[of],
            log_weights=samples.log_weights[of],
            log_ratios=samples.log_ratios[of],
        )
        for of in (above[labels == label] for label in range(labels.max() + 1))
    ]
    return sorted(modes, key=lambda mode: -mode.log_bayes_factor)
