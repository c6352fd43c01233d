"""`breathcam explain`: why each second of a recording or a trace got its reading."""
