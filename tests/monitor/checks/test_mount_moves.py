from tests.helpers import reasons, statuses
from tests.monitor.scenes import assert_followed_and_alarmed, nobody, sleeper, swinging
from tests.monitor.script import rhythm, scripted


def test_a_swaying_mount_is_named():
    found = scripted(
        swinging(nobody(40), 22, 0.1, everywhere=True), rhythm(22, 40), ventilated=True
    )
    assert "ok" not in statuses(found, 1, 40)
    assert "mount_moves" in reasons(found, 22, 40)


def test_a_chest_is_followed_from_one_and_its_pause_is_seen():
    frames, curve = sleeper(65, 14, [(40, 70)])
    assert_followed_and_alarmed(scripted(swinging(frames, 22, 0.1, everywhere=True), curve), curve)
