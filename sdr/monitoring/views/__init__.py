"""What the terminal, the monitor and the report show of a run, in bounded memory. Internal."""
