"""The front ends that only the papers' models read."""
