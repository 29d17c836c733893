"""Changes of speed in time: boxes of rock in which the latest batches disagree with the earlier ones.

Both groups are measured against one model, so what that model gets wrong at all times drops out.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from stopewatch.messages.seismic import Phase, Point
from stopewatch.tomography.batch import Batch
from stopewatch.tomography.blocks import Shape

_BOX_SHARE = 3 / 16  # of the volume's longest side
_LEAST_SIGMAS = 7.0  # thousands of boxes are tried at every step, and real errors have long tails
_COVERED = 0.25  # of the least change: the largest standard error at which a box counts as well covered
_SETTLED = 1.15  # an earlier batch that fitted this much worse than the latest was measured in a poorer model
_RECENT_BATCHES = (1, 2, 4)
_MOST_CHANGES = 3
_ECHO_SHARE = 0.5  # of the strongest change's significance: anything weaker may be its smear


@dataclass(frozen=True)
class Change:
    """A significant change in well-covered rock. `share` is that of the speed: negative where it fell."""

    centre: Point
    radius_m: float
    phase: Phase
    share: float
    sigmas: float


class Watch:
    """Scans overlapping boxes of blocks."""

    def __init__(self, volume: np.ndarray, shape: Shape, least_share: float) -> None:
        sides_m = np.ptp(volume, axis=0)
        self._boxes, centres, size_m3 = sparse.csr_array(np.eye(2)), [], 1.0
        for low, side_m, count in zip(volume[0], sides_m, shape, strict=True):
            width = min(count, max(1, round(_BOX_SHARE * sides_m.max() * count / side_m)))
            firsts = np.unique(np.append(np.arange(0, count - width, math.ceil(width / 3)), count - width))
            offsets = np.arange(count)[:, None] - firsts
            self._boxes = sparse.kron(self._boxes, sparse.csr_array((offsets >= 0) & (offsets < width)), "csr")
            centres.append(low + (firsts + width / 2) * side_m / count)
            size_m3 *= width * side_m / count
        self._boxes = self._boxes.astype(np.float32)
        self._centres = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, 3)
        self._radius_m = float(3 * size_m3 / (4 * math.pi)) ** (1 / 3)
        self._least = least_share
        self._known: WeakKeyDictionary[Batch, np.ndarray] = WeakKeyDictionary()

    def scan(self, model: np.ndarray, batches: list[Batch]) -> list[Change]:
        """The changes that the latest batches show, strongest first."""
        settled = [batch for batch in batches if batch.spread_s <= _SETTLED * batches[-1].spread_s]
        pulls = [batch.descent(model) @ self._boxes for batch in settled]
        for count in _RECENT_BATCHES:
            if len(settled) > count and (found := self._compare(settled, pulls, count)):
                return found
        return []

    def _information(self, batch: Batch) -> np.ndarray:
        if batch not in self._known:
            self._known[batch] = np.maximum(batch.information(self._boxes), 1e-9)
        return self._known[batch]

    def _compare(self, batches: list[Batch], pulls: list[np.ndarray], count: int) -> list[Change]:
        weights = [self._information(batch) for batch in batches]
        before, after = np.sum(weights[:-count], axis=0), np.sum(weights[-count:], axis=0)
        slowing = np.sum(pulls[-count:], axis=0) / after - np.sum(pulls[:-count], axis=0) / before
        errors = np.sqrt(1 / before + 1 / after)
        covered = errors < _COVERED * self._least
        found: list[Change] = []
        while len(found) < _MOST_CHANGES:
            sigmas = np.where(covered, np.abs(slowing) / errors, 0.0)
            best = int(sigmas.argmax())
            share = math.expm1(-slowing[best]) if covered[best] else 0.0
            if abs(share) < self._least or sigmas[best] < max(_LEAST_SIGMAS, _ECHO_SHARE * _strongest(found)):
                break
            phase, place = divmod(best, len(self._centres))
            x, y, z = self._centres[place].tolist()
            found.append(Change((x, y, z), self._radius_m, "S" if phase else "P", share, float(sigmas[best])))
            # What this change explains along the same rays is taken off, before the next is sought.
            pattern = self._boxes[:, [best]].toarray().ravel() * slowing[best]
            slowing = slowing - sum(batch.curve(pattern) for batch in batches[-count:]) @ self._boxes / after
            beside = np.linalg.norm(self._centres - self._centres[place], axis=1) < 2 * self._radius_m
            covered.reshape(2, -1)[phase, beside] = False
        return found


def _strongest(found: list[Change]) -> float:
    return found[0].sigmas if found else 0.0
