"""Trains, distils and quantises breathcam's models."""
