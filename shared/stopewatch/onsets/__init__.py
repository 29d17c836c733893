"""From samples to onset functions, one sensor at a time."""
