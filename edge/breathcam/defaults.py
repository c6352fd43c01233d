"""The default of each setting that more than one part knows. It imports nothing, for `--help`."""

AGE = "adult"
APNEA_AFTER_S = 15.0
NO_RATE_AFTER_S = 60.0
BACKEND = "auto"
PAGE_PORTS = {"http": 8080, "https": 8443}
