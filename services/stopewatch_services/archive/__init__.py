"""Keeps the continuous records of a live run, and keeps the disk from filling."""
