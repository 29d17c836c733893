"""Sensor health: each channel's vitals, second by second, and the faults that they show."""
