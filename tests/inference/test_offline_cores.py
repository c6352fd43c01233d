import subprocess
import sys

import pytest

HIDE = """import ctypes, os, sys
from pathlib import Path
from breathcam.inference.offline_cores import hide
if os.geteuid() == 0 and sys.argv[1] == "user":
    os.setgid(65534), os.setuid(65534), ctypes.CDLL(None).prctl(4, 1)  # dumpable, as a user's own
hide(Path())
print(Path("present").read_text(), os.geteuid() == 0)"""


@pytest.mark.parametrize("who", ["root", "user"])
def test_only_this_process_sees_no_core_that_is_off(tmp_path, who):
    if subprocess.run(["unshare", "--map-root-user", "--mount", "true"]).returncode:
        pytest.skip("this system allows no namespaces")
    for name, cores in {"online": "0-3", "present": "0-5"}.items():
        (tmp_path / name).write_text(cores)
    tmp_path.chmod(0o755)
    seen = subprocess.check_output([sys.executable, "-c", HIDE, who], cwd=tmp_path, text=True)
    assert seen.startswith("0-3") and (who == "root" or "False" in seen)
    assert (tmp_path / "present").read_text() == "0-5"
