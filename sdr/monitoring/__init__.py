"""What a run's observers make of it: its health, and the views of it. Internal."""
