"""Breathing curves and scenes, for the demo, tests and training."""
