"""Readings that were kept, and the night in review."""
