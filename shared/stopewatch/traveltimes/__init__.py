"""First-arrival times between sensors and any point."""
