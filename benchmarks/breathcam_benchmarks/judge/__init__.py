"""`breathcam-bench judge`: a model through the whole monitor, on scenes that are kept as traces."""
