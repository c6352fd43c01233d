import subprocess
import time
from contextlib import closing

from tests.helpers import breathcam, need, rows
from tests.sensors.test_rtsp import Server


def test_a_far_keyframe_is_named_with_what_to_set(tmp_path, clip):
    far, one_keyframe = tmp_path / "far.mp4", ["-g", "999", "-sc_threshold", "0", "-bf", "0"]
    subprocess.run([need("ffmpeg"), "-v", "error", "-i", clip, *one_keyframe, far], check=True)
    with closing(Server(tmp_path, far)) as server:
        server.start()
        time.sleep(2)  # so that its one keyframe has gone by
        done = breathcam("run", server.url(), "--seconds", 8)
    assert rows(done.stdout)[-1]["reason"] == "no_keyframe"
    assert "waits for a keyframe; set" in done.stderr
