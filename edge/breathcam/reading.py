"""What breathcam reports: one reading for each zone at each second."""

import msgspec

PATTERNS = ("eupnea", "bradypnea", "tachypnea", "biot", "cheyne_stokes", "central_apnea")
STATUSES = ("warming_up", "ok", "motion", "no_breathing", "no_signal", "sensor_fault")
LONG_PAUSE_S = 10  # a shorter gap between breaths is part of the breathing, and lowers `rr`


class Reading(msgspec.Struct, frozen=True, kw_only=True):
    """Rates are breaths a minute. `rr` is a number when `status` is "ok", and otherwise None."""

    schema: int = 1
    device: str
    run: str
    seq: int
    time: str
    t: float
    zone: str
    status: str
    rr: float | None = None
    rr_low: float | None = None
    rr_high: float | None = None
    rr_breath: float | None = None
    since_breath: float | None = None
    pattern: str | None = None
    waveform: tuple[float, ...] = ()  # the last second's four samples; empty when unknown

    def to_dict(self, waveform: bool = False) -> dict[str, object]:
        fields = msgspec.structs.asdict(self)
        if not waveform:
            del fields["waveform"]
        return fields

    def to_json(self, waveform: bool = False) -> bytes:
        return msgspec.json.encode(self.to_dict(waveform))
