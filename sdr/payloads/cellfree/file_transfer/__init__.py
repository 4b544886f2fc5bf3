"""Files, carried from live users to the CPU in packets. Internal."""
