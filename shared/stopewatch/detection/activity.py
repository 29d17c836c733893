"""Where events have been, as a prior on where the next will be."""

import numpy as np

ACTIVE_SHARE = 0.5  # of the allowed false events is spent where the rock is active, and the rest evenly
MEMORY_EVENTS = 2000
SPREAD_CELLS = 1.5
BUSIEST_NODES = 512


class Activity:
    """Seismicity gathers at stopes and faults. Few cells hold it, so noise has few chances to mimic an event there."""

    def __init__(self, nodes: np.ndarray, cell_m: float) -> None:
        self._nodes, self._spread_m = nodes, SPREAD_CELLS * cell_m
        self.restore(np.zeros(len(nodes)))

    def add(self, position: np.ndarray) -> None:
        distances = self._squared_distances(position) / self._spread_m**2
        near = np.flatnonzero(distances < distances.min() + 16)
        weights = np.exp(-0.5 * (distances[near] - distances.min()))
        events = self.events * (1 - 1 / MEMORY_EVENTS)
        events[near] += weights / weights.sum()
        self.restore(events)

    def restore(self, events: np.ndarray) -> None:
        self.events = events  # by node
        self._total = float(events.sum())
        self.busiest = (
            np.argpartition(events, -min(BUSIEST_NODES, len(events)))[-BUSIEST_NODES:] if self._total else None
        )

    def log_odds(self, node: int) -> float:
        """How much likelier an event is at this node than if all were alike."""
        share = ACTIVE_SHARE * self._total / (self._total + 1)
        return float(np.log(1 - share + share * len(self.events) * self.events[node] / max(self._total, 1e-9)))

    def _squared_distances(self, position: np.ndarray) -> np.ndarray:
        offsets = self._nodes - position
        return np.einsum("ij,ij->i", offsets, offsets)
