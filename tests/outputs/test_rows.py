import csv

import pytest

from breathcam import InputError
from breathcam.outputs import make_output
from tests.helpers import a_reading, a_unit, breathcam, rows


def append(path, *readings):
    output = make_output(str(path), a_unit(path.parent))
    output.open()
    for reading in readings:
        output.write(reading, 0)


def test_csv_is_appended_under_one_header(tmp_path):
    append(tmp_path / "a.CSV", a_reading(0))
    append(tmp_path / "a.CSV", a_reading(1, rr=None, status="motion"))
    table = csv.DictReader((tmp_path / "a.CSV").read_text().splitlines())
    assert [(row["seq"], row["rr"]) for row in table] == [("0", "14.8"), ("1", "")]


@pytest.mark.parametrize("ending", ["", ",waveform"])
def test_a_csv_of_release_0_1_0_goes_on_in_its_own_columns(tmp_path, ending):
    header = "schema,device,run,seq,time,t,zone,status,rr,rr_low,rr_high,rr_breath,since_breath"
    (tmp_path / "a.csv").write_text(f"{header},pattern{ending}\n")
    append(tmp_path / "a.csv", a_reading(pattern="eupnea", since_rate=0.0))
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (row["pattern"], None in row, None in row.values()) == ("eupnea", False, False)


def test_someone_elses_csv_is_left_alone(tmp_path):
    (tmp_path / "a.csv").write_text("name,age\n")
    with pytest.raises(InputError, match="other columns"):
        append(tmp_path / "a.csv", a_reading())
    assert (tmp_path / "a.csv").read_text() == "name,age\n"


def test_a_row_cut_by_power_loss_is_not_glued_to_the_next(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"seq": 4, "sta')
    append(tmp_path / "a.jsonl", a_reading(0))
    assert (tmp_path / "a.jsonl").read_bytes().splitlines()[1:] == [a_reading(0).to_json()]


def test_the_waveform_is_opt_in(clip):
    assert len(rows(breathcam("run", clip, "--waveform").stdout)[-1]["waveform"]) == 4
