"""Turns observations that come and go into conditions that neither flicker nor stick."""

from typing import NamedTuple

import msgspec

from stopewatch.messages.health import FAULTS, OK, WAITING


class Hysteresis(NamedTuple):
    """A symptom holds once `bad` of the last `window` observations show it, until `clean` in a row do not."""

    fault: str
    bad: int
    window: int
    clean: int


# An observation is a second, except for "offset", where it is a located event. The counts outlast a large event.
SYMPTOMS = {
    "unheard": Hysteresis("silent", 2, 2, 2),
    "absent": Hysteresis("silent", 10, 10, 2),
    "dead": Hysteresis("flat", 3, 3, 3),
    "flat": Hysteresis("flat", 3, 3, 3),
    "ahead": Hysteresis("clock", 1, 1, 10),
    "stepped": Hysteresis("clock", 1, 1, 10),
    "offset": Hysteresis("clock", 2, 2, 3),
    "late": Hysteresis("late", 3, 10, 10),
    "refused": Hysteresis("late", 8, 10, 3),
    "clipped": Hysteresis("clipped", 5, 30, 15),
    "gaps": Hysteresis("gaps", 8, 30, 10),
    "noisy": Hysteresis("noisy", 10, 30, 20),
    "spikes": Hysteresis("spikes", 6, 30, 20),
    "hum": Hysteresis("hum", 5, 10, 20),
}
_DISABLING = ("unheard", "absent", "dead", "refused")  # the sensor gives the locator nothing
_EXPLAIN_ABSENCE = ("ahead", "stepped", "late", "refused")  # records do arrive, but cannot be used


class Symptoms(msgspec.Struct):
    """What has been seen of one sensor."""

    has_sent: bool = False
    history: dict[str, int] = {}  # a bit for each observation, the newest lowest
    holding: dict[str, str] = {}  # the latest words for each symptom that holds

    def observe(self, symptom: str, finding: str | None, times: int = 1) -> None:
        """Take an observation: `finding` describes what is wrong, or is None."""
        if finding is None and symptom not in self.history:
            return
        rule = SYMPTOMS[symptom]
        times = min(times, rule.bad)
        bits = self.history.get(symptom, 0) << times | ((1 << times) - 1 if finding else 0)
        bits &= (1 << max(rule.window, rule.clean)) - 1
        self.history[symptom] = bits
        if finding and (symptom in self.holding or (bits % (1 << rule.window)).bit_count() >= rule.bad):
            self.holding[symptom] = finding
        elif not bits or (symptom in self.holding and bits % (1 << rule.clean) == 0):
            self.forget(symptom)

    def forget(self, *symptoms: str) -> None:
        for symptom in symptoms:
            self.history.pop(symptom, None)
            self.holding.pop(symptom, None)

    @property
    def is_usable(self) -> bool:
        return self.holding.keys().isdisjoint(_DISABLING)

    def verdict(self) -> tuple[list[str], str]:
        """The statuses that apply, the worst first, and their figures in words."""
        if not self.holding:
            return ([OK], "") if self.has_sent else ([WAITING], "no data yet")
        found: dict[str, str] = {}
        is_explained = not self.holding.keys().isdisjoint(_EXPLAIN_ABSENCE)
        for symptom, rule in SYMPTOMS.items():
            if symptom in self.holding and not (symptom == "absent" and is_explained):
                found.setdefault(rule.fault, self.holding[symptom])
        worst, *lesser = faults = sorted(found, key=FAULTS.index)
        if worst == "silent":  # whatever else was wrong can no longer be seen
            return [worst], found[worst]
        return faults, "; ".join([found[worst], *(f"also {fault}: {found[fault]}" for fault in lesser)])
