"""What the air adds. `base.py` states the interface that the nodes use. Internal."""
