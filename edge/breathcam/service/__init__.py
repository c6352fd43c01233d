"""The running unit: its config, cameras, worker processes and health."""
