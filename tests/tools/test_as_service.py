import os
import tempfile
from pathlib import Path

import pytest

from breathcam.service.config.file import files_named, load_config
from breathcam.tools.as_service import barred


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_files_that_only_root_can_use_are_named():
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        root.chmod(0o755)
        for name, mode in {"open.json": 0o644, "closed": 0o600, "home/a.json": 0o644}.items():
            (root / name).parent.mkdir(0o755, exist_ok=True)
            (root / name).touch()
            (root / name).chmod(mode)
        out = '["mqtt://me@127.0.0.1?password_file=closed", "a.csv", "var/lib/breathcam/b.csv"]'
        (root / "a.toml").write_text(f'out = {out}\ncalibration = ["open.json", "home/a.json"]')
        found = list(barred(files_named(load_config(root / "a.toml")), root))
    wanted = (
        f"may not read {root}/closed",
        f"cannot write {root}/a.csv",
        f"hides {root}/home/a.json",
    )
    assert [words in sentence for words, sentence in zip(wanted, found, strict=True)] == [True] * 3
