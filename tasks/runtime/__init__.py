"""What a run needs around its stages: its session, workers, cache and console."""
