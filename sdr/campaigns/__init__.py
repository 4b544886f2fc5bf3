"""A grid of runs on waveforms, in one process or on a bench. Internal."""
