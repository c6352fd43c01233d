"""Episodes: a few minutes of a simulated bedroom, with the truth about everyone in it.

The tracker is trained on them. Every time, length and strength is random, so that it cannot learn
when things happen. A fault of sensing is mended by adding its kind of scene here.
"""
