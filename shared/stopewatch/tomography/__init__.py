"""Learns the velocity model from the arrivals of events."""
