"""Whole scenes with their truth, for fitting the tracker and for judging a model."""
