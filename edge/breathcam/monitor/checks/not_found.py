"""Nobody is there, or their breathing is too faint."""

from breathcam.monitor.second import Second

MIN_PRESENCE = 0.4  # chance; tuned. Evidence over several seconds decides the rest
MIN_CONFIDENCE = 0.75  # chance that the rate is about right; tuned
COUNTABLE_CONFIDENCE = 0.4  # uneven breaths have no one rate, but can be counted; tuned


def check(second: Second) -> bool:
    output = second.output
    if output.presence < MIN_PRESENCE or not second.breathing.any():
        return True
    if output.confidence >= MIN_CONFIDENCE:
        return False
    return not (output.confidence >= COUNTABLE_CONFIDENCE and second.is_countable)
