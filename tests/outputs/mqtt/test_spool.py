import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from breathcam.outputs.mqtt import backlog
from breathcam.outputs.mqtt.spool import Spool
from tests.helpers import SAMPLES


def row(number):
    return "main", b"%0200d" % number


def drain(spool):
    found = []
    while spool:
        rows, mark = spool.peek(7)
        found += rows
        spool.remove(mark)
    return found


@given(st.lists(st.sampled_from(["add", "add", "add", "flush", "send", "restart"]), max_size=40))
def test_it_is_a_queue_that_drops_its_oldest_past_the_limit(actions):
    with tempfile.TemporaryDirectory() as folder:
        spool, wanted = Spool(Path(folder, "spool.sqlite"), 6), []
        for number, action in enumerate(actions):
            if action == "add":
                spool.add(row(number))
                wanted = [*wanted, row(number)][-6:]
            elif action == "flush":
                spool.flush()
            elif action == "send":
                rows, mark = spool.peek(2)
                assert rows == wanted[: len(rows)]
                spool.flush()  # as happens while a batch is on its way
                spool.remove(mark)
                del wanted[: len(rows)]
            else:
                spool.close()
                spool = Spool(Path(folder, "spool.sqlite"), 6)
        assert drain(spool) == wanted


def test_the_oldest_are_counted_as_they_go(tmp_path):
    spool = Spool(tmp_path / "spool.sqlite", 10)
    for number in range(25):
        spool.add(row(number))
        spool.flush()
    assert (spool.dropped, drain(spool)) == (15, list(map(row, range(15, 25))))


def test_a_damaged_spool_is_set_aside(tmp_path, caplog):
    (tmp_path / "spool.sqlite").write_bytes(b"junk" * 999)
    spool = Spool(tmp_path / "spool.sqlite", 10)
    spool.add(row(1))
    spool.close()
    assert drain(Spool(tmp_path / "spool.sqlite", 10)) == [row(1)]
    assert (tmp_path / "spool.damaged").read_bytes() == b"junk" * 999
    assert "damaged" in caplog.text


def test_a_full_disk_loses_nothing_and_is_named_once(tmp_path, caplog):
    spool = Spool(tmp_path / "spool.sqlite", 1000)
    for number in range(300):
        spool.add(row(number))
        spool._open().execute("PRAGMA max_page_count = 5")  # SQLite's own "disk is full"
        spool.flush()
    assert caplog.text.count("disk is full") == 1
    assert drain(spool) == list(map(row, range(300)))


def test_format_1_opens(tmp_path):
    spool = Spool(Path(shutil.copy(SAMPLES / "spool-1.sqlite", tmp_path)), 10)
    assert drain(spool) == [("main", b'{"seq":0}'), ("main", b'{"seq":1}')]


def test_a_long_outage_writes_soon_at_first_and_then_within_ten_seconds(tmp_path, monkeypatch):
    now, flushes = [0], []
    monkeypatch.setattr(backlog, "time", SimpleNamespace(monotonic=lambda: now[0]))
    waiting = backlog.Backlog(tmp_path / "spool-a.sqlite", 9999)
    for now[0] in range(600):
        waiting.spool.add(row(now[0]))
        waiting.flush_if_due()
        flushes += [] if waiting.spool.unwritten else now
    assert (flushes[0], flushes[-1] - flushes[-2]) == (2, 9)
