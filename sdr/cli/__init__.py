"""What the commands share: their options, and a run's progress and summary. Internal."""
