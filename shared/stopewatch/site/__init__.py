"""The mine: its sensors, its rock and its settings."""
