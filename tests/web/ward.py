"""A page's server on readings that a test chooses."""

import threading
from contextlib import closing, contextmanager

from breathcam.outputs import make_output
from breathcam_benchmarks.mosquitto import free_port
from tests.helpers import a_unit


@contextmanager
def showing(page, folder, latest, options="", address="/", port=None, **fields):
    """It keeps writing the readings in `latest`, one for each camera."""
    url, stop = f"http://127.0.0.1:{port or free_port()}", threading.Event()
    units = [a_unit(folder, reading.device, (reading.zone,), **fields) for reading in latest]

    def write():
        while not stop.wait(0.05):
            for reading in latest[:]:
                output.write(reading, 0)

    with closing(make_output(url + options, *units)) as output:
        output.open()
        threading.Thread(target=write, daemon=True).start()
        try:
            if address:
                page.goto(url + address)
            yield output
        finally:
            stop.set()
