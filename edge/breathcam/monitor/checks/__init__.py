"""Why a second has no rate: faults of the stream, and rhythms that are no breathing."""
