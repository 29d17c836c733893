"""The odds that waveforms hold an event and not noise alone, and where and when that event was."""
