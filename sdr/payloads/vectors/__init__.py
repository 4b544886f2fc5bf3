"""Plain arrays as a payload, for programs that want their sum. Internal."""
