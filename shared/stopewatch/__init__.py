"""Seismic monitoring for underground mines: the library."""
