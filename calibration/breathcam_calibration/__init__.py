"""Measures sensors and models, and writes what the runtime needs to know of them."""
