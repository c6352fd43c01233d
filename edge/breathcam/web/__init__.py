"""The page and /metrics."""
