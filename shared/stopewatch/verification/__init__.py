"""The verdict on each event and doubtful candidate, from the evidence of its waveforms."""
