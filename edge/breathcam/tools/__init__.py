"""The commands beside `run`: doctor, install, record and explain."""
