"""Trains the tracker: roll the monitor out over episodes, fit, and roll it out again.

A track's memory is moved by the tracker's own belief, so each round learns from what the last
round's tracker did. The truth gives only the labels: were it to move the memory, the memory would
give them away.
"""
