"""A simulated mine, streamed through the real pipeline."""
