"""The routines, which run at the CPU: what each asks of the radios, and its verdict. Internal."""
