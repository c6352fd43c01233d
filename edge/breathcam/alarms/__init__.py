"""Readings and commands to events and alarms. No output works out its own.

The ideas are those of hospital monitors (IEC 60601-1-8): priorities, latching and a timed
silence. No conformity is claimed.
"""
