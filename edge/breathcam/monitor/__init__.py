"""The model's answers to readings, as a function of what the front end measured.

core.py runs one forward pass a second. For each zone, subject.py gathers the evidence, and
tracker.py filters it. checks/ says why a second can have no rate.

Each constant says where it came from. A "fitted" one was chosen to do best on the tuning scenes
of `breathcam-bench judge` and the recordings of docs/accuracy.md. A "measured" one lies between
the values that it names. A "defined" one follows from what a word means.
"""
