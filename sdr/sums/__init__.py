"""Adding a program's own arrays over the air, round by round. Internal."""
