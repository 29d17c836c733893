"""Closed forms between source parameters, in SI units."""

import math

# Root-mean-square radiation of a double couple over all directions.
RADIATION_P = math.sqrt(4 / 15)
RADIATION_S = math.sqrt(2 / 5)
BRUNE_K = 0.3724  # source radius = k × vs / corner


def mw_from_moment(moment_nm: float) -> float:
    """Mw = ⅔ (log10 M0 − 9.1)."""
    return 2 / 3 * (math.log10(moment_nm) - 9.1)


def moment_from_mw(mw: float) -> float:
    """The moment in N m."""
    return 10 ** (1.5 * mw + 9.1)


def stress_drop(moment_nm: float, corner_hz: float, vs: float) -> float:
    """7 M0 / 16 r³ in Pa, for a circular crack of Brune's radius."""
    return 7 * moment_nm / (16 * (BRUNE_K * vs / corner_hz) ** 3)


def corner_from_stress_drop(moment_nm: float, stress_drop_pa: float, vs: float) -> float:
    """The corner frequency in Hz at which `stress_drop` gives this value."""
    return (stress_drop_pa / stress_drop(moment_nm, 1.0, vs)) ** (1 / 3)


def brune_energy(moment_nm: float, corner_hz: float, radiation: float, density_kg_m3: float, speed: float) -> float:
    """The energy in J of one wave type over all frequencies: π² F² M0² fc³ / (2 ρ v⁵)."""
    return (math.pi * radiation * moment_nm) ** 2 * corner_hz**3 / (2 * density_kg_m3 * speed**5)
