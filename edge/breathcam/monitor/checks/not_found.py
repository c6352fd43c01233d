"""Nobody is there, or their breathing is too faint."""

from breathcam.monitor.second import Second

MIN_PRESENCE = 0.4  # chance; tuned. Evidence over several seconds decides the rest
MIN_CONFIDENCE = 0.75  # chance that the rate is about right; tuned


def check(second: Second) -> bool:
    output = second.output
    plausible = output.presence >= MIN_PRESENCE and output.confidence >= MIN_CONFIDENCE
    return not (plausible and second.breathing.any())
