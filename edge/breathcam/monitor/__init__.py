"""From cell series to readings. core.py runs one forward pass a second, with a row for each track.
A track (track.py) remembers one breather, measurements.py compares this second with that memory,
the trained tracker turns those numbers into probabilities, and zone.py combines the tracks into one
reading."""
