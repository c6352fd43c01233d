"""Measures breathcam."""
