"""The routines' results, and the files that keep them. Internal."""
