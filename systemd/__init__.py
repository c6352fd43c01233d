"""The unit, udev rules and example config, which are installed as `breathcam.systemd`."""
