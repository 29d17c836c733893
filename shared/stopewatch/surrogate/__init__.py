"""A fast stand-in for a wave simulator: compressed seismograms, predicted by Gaussian processes."""
