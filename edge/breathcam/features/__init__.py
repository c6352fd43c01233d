"""Frames to model input. Training calls this same code."""
