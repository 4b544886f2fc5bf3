"""The CPU's side of the live users' link to the APs: grants, power and timing. Internal."""
