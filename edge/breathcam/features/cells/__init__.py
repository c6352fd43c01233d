"""The default front end."""
