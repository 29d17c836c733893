"""Picking and locating one candidate, in turns."""

import msgspec
import numpy as np

from stopewatch.detection.scales import Scales
from stopewatch.detection.search import MODEL_ERROR
from stopewatch.errors import NotLocatableError
from stopewatch.location.locate import Hypocentre, locate
from stopewatch.messages.seismic import Candidate, Pick, Solution
from stopewatch.onsets.sensor import is_too_slow
from stopewatch.picking.picker import PHASES, SensorPicker
from stopewatch.records.cuts import SensorCut
from stopewatch.site.model import Site

CLOCK_REACH_WINDOWS = 30  # how wrong a clock can be and still be measured
CLEAR_SNR = 4.0
SURE_PICKS = 10  # an event with this many can show that a sensor's clock is wrong


def pick_and_locate(
    site: Site, scales: Scales, candidate: Candidate, cuts: list[SensorCut], corrections_s: np.ndarray
) -> Hypocentre:
    """Pick around the stack's times and locate, then pick more narrowly around the new times and locate again.

    `corrections_s` (sensors, 2) are the station terms. Raises `NotLocatableError` if too few arrivals show.
    """
    pickers = [
        SensorPicker(cut, site.sensors[cut.sensor], scales) for cut in cuts if not is_too_slow(cut.rate_hz, scales)
    ]

    def pick(origin_ns: int, position: np.ndarray, reach_s: float, share: float, seek_clocks: bool) -> list[Pick]:
        travel_s = site.travel_times.at(position)
        expected_s, reaches_s = travel_s + corrections_s, reach_s + share * travel_s
        picks = []
        for picker in pickers:
            index = picker.cut.sensor
            found = picker.pick(origin_ns, expected_s[index], reaches_s[index], position)
            if seek_clocks and all((one.snr or 0) < CLEAR_SNR for one in found):
                shift_s = picker.clock_shift_s(origin_ns, expected_s[index], CLOCK_REACH_WINDOWS * scales.window_s)
                if shift_s is not None:
                    found = picker.pick(origin_ns, expected_s[index] + shift_s, reaches_s[index], position)
            terms = corrections_s[index].tolist()
            picks += [msgspec.structs.replace(one, correction_s=terms[PHASES.index(one.phase)]) for one in found]
        return picks

    reach_s = candidate.tolerance_s + scales.window_s
    picks = pick(candidate.time_ns, np.array(candidate.position), reach_s, MODEL_ERROR, seek_clocks=False)
    first = locate(site, picks, near=candidate.position)

    reach_s = min(reach_s, scales.window_s / 2 + 3 * first.rms_s)
    picks = pick(first.time_ns, first.position, reach_s, MODEL_ERROR / 2, seek_clocks=first.n_picks >= SURE_PICKS)
    try:
        return locate(site, picks, near=tuple(first.position))
    except NotLocatableError:
        return first


def stack_solution(scales: Scales, candidate: Candidate) -> Solution:
    """The stack's own peak, for an event that is certain enough but too weak to pick."""
    variance = (2 * (candidate.tolerance_s + scales.window_s) * scales.shear_m_s) ** 2
    return Solution(
        time_ns=candidate.time_ns,
        position=candidate.position,
        covariance=(variance, 0.0, 0.0, variance, 0.0, variance),
        rms_s=candidate.tolerance_s,
        n_picks=0,
        log_bayes_factor=0.0,
        flags=("poorly_constrained", "unpicked"),
    )
