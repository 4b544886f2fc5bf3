"""A live user, which is one with a radio of its own. Internal."""
