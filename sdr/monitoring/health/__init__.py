"""What limits a run, judged from what the nodes measure and never from a score. Internal."""
