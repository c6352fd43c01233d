"""The loop, its config, and the tools that keep a unit running."""
