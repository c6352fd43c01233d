from breathcam.alarms.manager import AlarmManager
from breathcam.alarms.settings import AlarmSettings
from breathcam.alarms.store import AlarmStore
from breathcam.reading import Breather
from tests.helpers import a_reading


def test_after_a_restart_anothers_rate_does_not_recover_a_pause(tmp_path):
    def alarm_at_start(status):
        manager = AlarmManager((), AlarmSettings(), AlarmStore(tmp_path, "unit"))
        manager.configure(["main"], AlarmSettings())
        baby = Breather(("baby",), (0.2, 0.5), (0, 0, 0.4, 1), status)
        parent = Breather(("parent",), (0.8, 0.5), (0.6, 0, 0.4, 1), "ok", 13)
        return manager.update(a_reading(status=status, rr=None, tracks=(baby, parent))).alarm

    assert alarm_at_start("no_breathing") == alarm_at_start("no_signal") == "no_breathing"
