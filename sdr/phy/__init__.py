"""The frame on the air: its layout, each part's waveform, and the lock on it. Internal."""
