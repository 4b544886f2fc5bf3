"""The checks of `airsum doctor`. Internal."""
