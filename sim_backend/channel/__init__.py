"""What lies between the simulated radios: the room, its paths and the bursts on them. Internal."""
