"""Hypocentres from picks, and the station terms that they teach."""
