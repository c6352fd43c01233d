"""The model's answers to readings, as a function of the frames alone.

states.py says what a zone can be in, and checks/ why a second can have no rate. Each threshold
says where it came from: "by definition", "measured" on the recordings or scenes that it names,
or "tuned", which is by trial on the recordings and simulated scenes of docs/accuracy.md.
"""
