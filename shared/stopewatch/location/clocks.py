"""Sudden large delays on single sensors, which the locator would go on rejecting as outliers."""

import numpy as np

_HISTORY, _AGREEING = 4, 3  # a jump is believed when three of a sensor's last four events show it
_JUMP_SIGMAS = 5.0
_AGREEMENT_SIGMAS = 3.0


class Clocks:
    """Each sensor's offset, common to P and S, and the recent residuals that may move it."""

    def __init__(self, sensors: int) -> None:
        self.offsets_s = np.zeros(sensors)
        self.recent = np.zeros((sensors, _HISTORY, 2))  # residual and its σ, newest first; zeros where it was small

    def observe(self, sensors: np.ndarray, residuals_s: np.ndarray, errors_s: np.ndarray) -> list[int]:
        """Take one event's residuals after all corrections, sorted by sensor. Returns the sensors that jumped."""
        first = np.flatnonzero(np.append(True, sensors[1:] != sensors[:-1]))
        last = np.append(first[1:], len(sensors)) - 1
        seen = sensors[first]
        self.recent[seen, 1:] = self.recent[seen, :-1]
        self.recent[seen, 0] = 0.0
        # A phase that fits clears the clock. Otherwise P speaks for the sensor, since it is the sharper.
        fits = np.abs(residuals_s[last]) < _AGREEMENT_SIGMAS * errors_s[last]
        fits &= np.abs(residuals_s[last] - residuals_s[first]) > _AGREEMENT_SIGMAS * errors_s[last]
        suspects = first[(np.abs(residuals_s[first]) > _JUMP_SIGMAS * errors_s[first]) & ~fits]
        return [int(sensors[i]) for i in suspects if self._jumps(sensors[i], residuals_s[i], errors_s[i])]

    def _jumps(self, sensor: int, residual_s: float, error_s: float) -> bool:
        self.recent[sensor, 0] = residual_s, error_s
        residuals_s, errors_s = self.recent[sensor].T
        agree = (errors_s > 0) & (np.abs(residuals_s - residual_s) < _AGREEMENT_SIGMAS * np.hypot(errors_s, error_s))
        if agree.sum() < _AGREEING:
            return False
        offset_s = self.offsets_s[sensor] + np.median(residuals_s[agree])
        mended = abs(offset_s) < _AGREEMENT_SIGMAS * np.median(errors_s[agree])
        self.offsets_s[sensor] = 0.0 if mended else offset_s
        self.recent[sensor] = 0.0
        return True
