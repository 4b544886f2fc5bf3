"""One simulated radio's hardware: its profile, oscillator, analog chains and faults. Internal."""
