import threading

from breathcam.outputs import thread as worker
from breathcam.outputs.output import Output
from tests.alarms.script import Script


def test_a_full_queue_drops_no_event_or_alarm(monkeypatch):
    class Stalled(Output):
        def write(self, reading, waited_s):
            released.wait()
            taken.extend(change.state for change in reading.alarm_changes)

    monkeypatch.setattr(worker, "QUEUE", 5)
    released, taken, own = threading.Event(), [], worker.OutputThread(Stalled("stalled"))
    for reading in [*Script().play("ooppo" + "o" * 50).readings, None]:
        own.put(reading)
    released.set()
    own.join()
    assert taken == ["start", "end"] and own.dropped > 40
