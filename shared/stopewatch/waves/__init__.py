"""Seismograms by 3-D elastic finite differences."""
