"""Alerts to a person, through Apprise."""
