"""From readings to a phone, through delays, refusals, full disks and restarts."""

import re
import tempfile
from itertools import chain, repeat
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from breathcam import InputError
from breathcam.outputs import make_output
from breathcam.outputs.alerts import outbox, sender
from breathcam.outputs.alerts.request import DEADLINE_S, Outcome
from breathcam.text.stored import store
from tests.alarms.script import Script
from tests.helpers import a_unit, library

CALM_S = 150  # at the end, in which all works


class Night:
    """Each answer of the service is an outcome, and how long it takes."""

    def __init__(self, folder, answers, patch):
        self.now, self.full, self.phone, self._on_the_way = 0, False, [], []
        self._answers = chain(answers, repeat((Outcome.DELIVERED, 0)))
        clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: 1e9 + self.now)
        patch.setattr(outbox, "time", clock)
        patch.setattr(sender, "time", clock)
        patch.setattr(outbox, "Request", self._request)
        patch.setattr(sender, "store", self._store)
        self._folder, self.script = folder, Script(folder)
        self._open()

    def play(self, letter):
        self.now += 1
        self.output.write(self.script.play(letter).readings[-1], 0)
        for _ in range(3):
            for request in [one for one in self._on_the_way if one.at <= self.now]:
                self._on_the_way.remove(request)
                request.outcome = request.ends_as
                self.phone += [request.message] * (request.outcome is Outcome.DELIVERED)
            self.output.idle()

    def restart(self):
        """A power cut: what is on its way is lost."""
        self._on_the_way = []
        self.script.restart()
        self._open()

    def _open(self):
        self.output = make_output("alert:json://127.0.0.1:1", a_unit(self._folder))
        self.output.open()

    def _request(self, send, message):
        outcome, takes_s = next(self._answers)
        at = self.now + (DEADLINE_S if outcome is Outcome.UNANSWERED else takes_s)
        own = {"outcome": Outcome.PENDING, "status": 0, "message": message, "ends_as": outcome}
        self._on_the_way.append(SimpleNamespace(at=at, **own))
        return self._on_the_way[-1]

    def _store(self, *given):
        if self.full:
            raise InputError("the disk is full")
        store(*given)


FAILURES = Outcome.UNREACHED, Outcome.SERVER_ERROR, Outcome.UNANSWERED, Outcome.REFUSED
ANSWER = st.tuples(st.sampled_from([Outcome.DELIVERED] * 4 + [*FAILURES]), st.integers(0, 25))
SPELL = st.tuples(
    st.sampled_from("oopf"),
    st.sampled_from([1, 3, 20, 70]),
    st.sampled_from(["", "", "restart", "full"]),
)
AT_ONCE = Outcome.DELIVERED, 0


@settings(max_examples=100)
@example([("p", 3, ""), ("o", 3, ""), ("p", 3, "")], [AT_ONCE, (Outcome.DELIVERED, 20)])
@example(
    [("p", 3, ""), ("o", 1, ""), ("o", 20, "full"), ("p", 3, "restart")],
    [AT_ONCE, (Outcome.DELIVERED, 5)],
)
@given(st.lists(SPELL, min_size=1, max_size=8), st.lists(ANSWER, max_size=6))
def test_the_last_message_is_true_and_none_comes_twice(spells, answers):
    library("apprise")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        night = Night(Path(folder), answers, patch)
        for letter, seconds, upset in [*spells, (spells[-1][0], CALM_S + 30 * len(answers), "")]:
            night.full = upset == "full"
            if upset == "restart":
                night.restart()
            for _ in range(seconds):
                night.play(letter)
    bodies = [re.sub("^Sent .* late: ", "", message.body) for message in night.phone]
    restarts = any(upset == "restart" for *_, upset in spells)
    # After a restart, an alarm that is still open is told anew.
    once = [body for body, message in zip(bodies, night.phone) if message.is_end or not restarts]
    assert len(set(once)) == len(once)
    last, open_alarms = night.phone[-1:], night.script.readings[-1].open_alarms
    if any(alarm.alarm == "no_breathing" for alarm in open_alarms):
        assert last and last[0].kind != "success"
    if all(outcome is not Outcome.REFUSED for outcome, _ in answers):
        if open_alarms:
            assert last and last[0].kind != "success"
        elif last and not restarts and all(outcome not in FAILURES for outcome, _ in answers):
            assert last[0].is_end
