import pytest

from tests.helpers import reasons, sim_frames, statuses
from tests.monitor.script import nothing, scripted


@pytest.mark.parametrize("sensor", ["rgb", "thermal", "depth"])
def test_an_empty_room_has_no_signal(sensor):
    found = scripted(sim_frames(f"sim:{sensor}?people=0", 50), nothing)
    assert statuses(found, 1, 50) == {"warming_up", "no_signal"}
    assert reasons(found, 22, 50) == {"not_found"}
    assert found[-1].since_rate is None
