"""An ECG has no picture, track or pause. The model's own confidence says whether it has a rate."""

from breathcam.features.series import STEP_HZ
from breathcam.features.view import View
from breathcam.inference.model import ModelOutput
from breathcam.monitor.finding import NOT_FOUND, STARTING, Finding, Rules
from breathcam.monitor.patterns import PatternWatch
from breathcam.monitor.rate import best_rate, find_breaths
from breathcam.monitor.track import SEARCH_S

ON, OFF = 0.82, 0.72  # of the model's presence times its confidence


class EcgWatch:
    def __init__(self, rules: Rules) -> None:
        self._rules, self._patterns, self._measuring = rules, PatternWatch(rules.age), False

    def finding(self, view: View, output: ModelOutput | None) -> Finding:
        sure = output.presence * output.confidence if output else 0
        self._measuring = sure > (OFF if self._measuring else ON)
        if not (output and self._measuring):
            return STARTING if view.seen_s < SEARCH_S else NOT_FOUND
        breaths = find_breaths(output.waveform, output.states[0] > 0.5, float(output.rate))
        rate = best_rate(output, breaths)
        self._patterns.update(view.t, output, rate.value, 0)
        finding = Finding("ok", None, pattern=self._patterns.pattern, breathers=1)
        return finding.with_rate(rate, breaths, self._rules.interval_scale)._replace(
            since_breath=round(-float(breaths.peaks_s[-1]), 1) if len(breaths.peaks_s) else None,
            waveform=tuple(round(float(sample), 2) for sample in output.waveform[-STEP_HZ:]),
        )
