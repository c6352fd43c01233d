import threading
import time
from concurrent.futures import ThreadPoolExecutor

from breathcam.inference import compute_lock


def test_threads_work_one_at_a_time(monkeypatch):
    monkeypatch.setattr(compute_lock, "LONGEST_S", 60)
    shared, steps = compute_lock.ComputeLock(), []

    def work(number):
        with shared:
            steps.append(number)
            time.sleep(0.01)
            steps.append(number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(8)))
    assert steps[::2] == steps[1::2]


def test_one_that_hangs_in_its_turn_is_not_waited_for():
    shared, done = compute_lock.ComputeLock(), threading.Event()

    def work():
        for _ in range(10_000):
            with shared:
                pass
        done.set()

    with shared:
        threading.Thread(target=work, daemon=True).start()
        assert done.wait(30)
