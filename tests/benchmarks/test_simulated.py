from tests.helpers import command


def test_the_pause_benchmark_measures_each_sensor():
    table = command("breathcam-bench", "simulated", "pauses", "--scenes", 1).stdout
    cells = [[cell.strip() for cell in line.split("|")[1:4]] for line in table.splitlines()[2:]]
    assert cells == [[sensor, "1", "1"] for sensor in ("rgb", "thermal", "depth")]
