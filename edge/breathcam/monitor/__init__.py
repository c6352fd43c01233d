"""Windows to readings. No I/O, clock or thread, so a replay is exact."""
