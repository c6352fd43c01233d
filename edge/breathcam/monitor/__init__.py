"""From cell series to readings.

core.py runs one forward pass a second, with a row for each track. A track (track.py) has a memory
of one breather. measurements.py sets this second against that memory, the trained tracker turns
the numbers into probabilities, and zone.py says which track speaks for the zone.
"""
