"""Nested sampling with dynesty, on a budget of likelihood calls."""

import warnings
from dataclasses import replace

import numpy as np

from stopewatch.evidence.likelihood import Likelihood, log_prior_density
from stopewatch.evidence.posterior import Samples, moments

LIVE_POINTS = 60  # dynesty spends about a millisecond on each replacement, far more than the likelihood does
WIDTHS = 5.0  # a local run's box, in the approximation's standard deviations either side
REMAINING = 0.5  # a run ends when its live points could add no more than this to ln Z


class _SpentError(Exception):
    """Raised through dynesty, whose own limit is not checked while it looks for one point."""


def sample(
    likelihood: Likelihood,
    box: np.ndarray,
    budget_calls: int,
    rng: np.random.Generator,
    live: int = LIVE_POINTS,
    bound: str = "single",
) -> Samples | None:
    """A run over a box, with weights corrected for the box's share of the prior. None if the budget ran out."""
    if budget_calls <= live:  # dynesty would print the exception that stops its first draws
        return None
    from dynesty import NestedSampler

    low, extent, calls = box[0], box[1] - box[0], 0

    def log_ratio(parameters: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        if calls > budget_calls:
            raise _SpentError
        # The slight tilt breaks ties where there are no data: a plateau would stall the run.
        return likelihood(parameters[None])[0] + 1e-9 * (parameters[3] - low[3]) / extent[3]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            sampler = NestedSampler(
                log_ratio,
                lambda unit: low + unit * extent,
                len(low),
                nlive=live,
                bound=bound,
                sample="unif",
                bootstrap=0,
                enlarge=1.5,
                first_update={"min_ncall": 2 * live, "min_eff": 50.0},
                rstate=rng,
            )
            sampler.loglikelihood.loglikelihood = log_ratio  # dynesty's wrapper would print what passes through it
            sampler.run_nested(dlogz=REMAINING, print_progress=False)
        except _SpentError:
            return None
    run = sampler.results
    share = np.log(extent).sum() + log_prior_density(likelihood)
    return Samples(run.samples, run.logwt + share, run.logl, float(run.logzerr[-1]), "nested", calls)


def refine(
    likelihood: Likelihood, rough: Samples, box: np.ndarray, budget_calls: int, rng: np.random.Generator
) -> Samples:
    """A local run around an approximation's peak, or that approximation flagged as a fallback."""
    mean, covariance = moments(rough.parameters, rough.weights)
    reach = WIDTHS * np.sqrt(np.diag(covariance)) + 1e-4 * np.ptp(box, axis=0)
    found = sample(likelihood, np.clip([mean - reach, mean + reach], *box), budget_calls, rng)
    if found is None:
        return replace(rough, method="fallback", calls=rough.calls + budget_calls)
    return replace(found, calls=rough.calls + found.calls)
