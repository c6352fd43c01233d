import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from breathcam import InputError
from breathcam.inference.model import load_model
from breathcam.simulator.breathing import breathe
from breathcam.simulator.depth import Depth
from breathcam.simulator.noise import blob
from breathcam.simulator.person import act
from breathcam_calibration.datasets import Case
from breathcam_export import cli
from breathcam_export.data.clips import VOLUME, Material, simulate
from breathcam_export.data.recordings import split
from breathcam_export.evaluation.compare import STUDENTS
from breathcam_export.evaluation.evaluate import Verdicts, added_error
from breathcam_export.training.train import load_model as load_teacher
from tests.helpers import (
    SAMPLES,
    assert_refused,
    breathcam,
    command,
    export,
    rows,
    sim_frames,
    table_rows,
    unpacked,
    write_video,
)


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("work")
    done = command("breathcam-export", "all", "--quick", "--work", folder, "--seed", 3)
    assert done.returncode == 0, done.stderr
    assert re.search(r"^ *\d\.\d+ +[\d.]+% +int8 +estimator", done.stdout, re.MULTILINE)
    return folder


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """An odd sensor: a depth camera in which one patch throbs at 42 a minute."""
    folder = tmp_path_factory.mktemp("recordings")
    for number in range(8):
        rng = np.random.default_rng(number)
        curve = breathe(rng, 60, rng.uniform(10, 25), 0.08)
        frames = list(Depth(fps=8, breath_mm=3, holes=0).film(rng, [act(rng, curve)], 60))
        t, images = np.array([f.t for f in frames]), np.array([f.image for f in frames])
        throb = 9 * np.sin(2 * np.pi * t * 0.7)[:, None, None] * blob((48, 64), [12, 14], [6, 6])
        images = np.where(images > 0, images + throb, 0).astype(np.uint16)
        np.savez(folder / f"s{number}_night.npz", frames=images, t=t, sensor="depth")
        peaks = np.interp(np.arange(1, int(curve.count[-1])) + 0.4, curve.count, curve.t)
        np.savetxt(folder / f"s{number}_night.csv", peaks[peaks > 0], "%.2f")
    return folder


def test_all_makes_a_model_with_a_card_that_runs(work, clip):
    card = load_model(work / "fused.onnx").card
    assert (card.precision, card.seed, card.inputs["series"]) == ("int8", 3, [48, 256])
    assert card.command == "breathcam-export all --model fused --seed 3 --quick" and card.commit
    assert "simulated" in card.training_data and "coverage" in card.scores
    assert len(rows(breathcam("run", clip, "--model", work / "fused.onnx").stdout)) == 30


def test_bi_at_gru_can_take_the_place_of_the_pattern_head(work, clip):
    export("quantise", "--model", "bi-at-gru", "--work", work)
    assert b"GRU" in load_model(work / "bi-at-gru.onnx").data
    assert len(rows(breathcam("run", clip, "--model", work / "bi-at-gru.onnx").stdout)) == 30


def test_a_useless_candidate_is_judged_worse_than_the_shipped_model(work, recordings, tmp_path):
    given = work / "fused.onnx", recordings / "s0_night.npz", "--scenes", 1, "--cache", tmp_path
    done = command("breathcam-bench", "judge", *given)
    assert "| recordings" in done.stdout, done.stderr
    worse = {(row["data"], row["figure"]) for row in table_rows(done.stdout) if row["verdict"]}
    assert done.returncode == 1 and {("pauses", "no rate, %"), ("sleep", "no rate, %")} & worse


def test_a_folder_is_not_resumed_with_other_settings(work):
    assert_refused(export("train", "--work", work, "--seed", 4), "another setting of seed")


def test_it_trains_on_a_gpu_or_says_that_there_is_none(tmp_path):
    done = export("all", "--quick", "--gpu", "--batch", 16, "--work", tmp_path)
    if torch.cuda.is_available():
        assert load_model(tmp_path / "fused.onnx").card.command.endswith("--gpu --batch 16")
    else:
        assert_refused(done, "leave out --gpu")


def test_a_stage_names_the_one_that_must_come_first(tmp_path):
    assert_refused(export("distil", "--work", tmp_path), "breathcam-export train")


@pytest.mark.parametrize("name", ["distillation", "uncertainty", "patterns"])
def test_a_comparison_of_nothing_is_refused_before_any_data_is_made(name, tmp_path):
    assert_refused(export("compare", name, "--work", tmp_path), "there is no")
    assert not list(tmp_path.glob("data/*"))


def test_ranges_come_from_recordings_and_a_model_that_lost_too_much_is_refused(
    work, clip, tmp_path
):
    ranges, out = tmp_path / "ranges.json", tmp_path / "a.onnx"
    command("breathcam-calibrate", "int8", clip, "--model", work / "fused.onnx", "--out", ranges)
    refused = export("quantise", "--work", work, "--ranges", ranges, "--out", out, "--max-loss=-99")
    assert (refused.returncode, out.exists()) == (2, False)
    assert "over the limit" in refused.stderr
    assert_refused(
        export("quantise", "--work", work, "--ranges", SAMPLES / "ranges-1.json"), "another model"
    )


def test_added_error_is_that_of_many_windows_and_not_of_one_that_crosses_the_cut():
    def verdicts(wild_rank, error=0.5):
        errors, same = np.full(1000, error), np.ones(1000)
        errors[wild_rank] = 60
        return Verdicts(same, same, errors, same > 0, -np.arange(1000.0))

    assert abs(added_error(verdicts(503), verdicts(497))) < 0.01
    assert added_error(verdicts(900), verdicts(100)) > 0.1
    assert added_error(verdicts(900), verdicts(900, 0.56)) == pytest.approx(0.06)


def compared(work, name):
    """The numbers of each row of its tables, by the row's label."""
    lines = export("compare", name, "--work", work).stdout.splitlines()
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if "|" in line]
    return {
        label: [float(cell.replace(",", "")) for cell in rest]
        for label, *rest in cells
        if rest[0][0].isdigit()
    }


def test_the_students_two_rankings_agree_until_a_window_is_rejected(work):
    found = compared(work, "uncertainty")
    assert list(found) == [f"{share} %" for share in range(0, 80, 10)]
    assert all(0 < error < 90 for row in found.values() for error in row)
    assert found["0 %"][1] == found["0 %"][2]


def test_the_recurrent_networks_are_compared_by_size_and_score(work):
    found = compared(work, "patterns")
    networks = [found[name] for name in ("GRU", "LSTM", "BI-AT-GRU", "BI-AT-LSTM")]
    assert [row[0] for row in networks] == sorted({row[0] for row in networks})
    assert all(0 <= score <= 1 for _, *scores in networks for score in scores)
    assert sum(found["eupnea"]) > 0


def test_the_distillation_table_has_every_row(work):
    lines = export(
        "compare", "distillation", "--work", work, "--steps", 2, "--runs", 1
    ).stdout.splitlines()
    names = [line.split("|")[1].strip() for line in lines[2:9]]
    assert names == ["constant guess", "spectral peak", "teacher", *STUDENTS, "the same in INT8"]


def test_torchrun_trains_on_two_processes(work, tmp_path):
    shutil.copytree(work / "data", tmp_path / "data")
    local = "--standalone", "--local-addr", "127.0.0.1", "--nproc-per-node", 2
    done = command(
        "torchrun",
        *local,
        "-m",
        "breathcam_export",
        "train",
        "--quick",
        "--seed",
        3,
        "--work",
        tmp_path,
    )
    assert done.returncode == 0, done.stderr
    # The second process's batches count, so the result differs from one process's.
    assert (tmp_path / "teacher.pt").read_bytes() != (work / "teacher.pt").read_bytes()


def test_fine_tuning_helps_on_other_subjects_of_an_odd_sensor(recordings, tmp_path):
    settings = "--data", recordings, "--work", tmp_path, "--teacher-steps", 80
    done = export("all", "--quick", *settings)
    before, after = map(float, re.findall(r"([\d.]+) on all", done.stdout))
    assert after < min(1, before / 2), done.stdout
    run = "run", recordings / "s0_night.npz", "--model", tmp_path / "fused.onnx", "--seconds", 12
    assert len(rows(breathcam(*run).stdout)) == 12


def test_a_teacher_of_release_0_3_0_loads(tmp_path):
    assert load_teacher(unpacked("teacher-3.pt", tmp_path / "a.pt"), "train").size.ahead == 48


def test_an_older_teacher_or_work_folder_gets_one_line(tmp_path):
    old = unpacked("teacher-2.pt", tmp_path / "old.pt")
    done = export("train", "--quick", "--work", tmp_path / "new", "--teacher", old)
    assert_refused(done, "remake it with breathcam-export")
    (tmp_path / "recipe.json").write_text(json.dumps({"work": "x", "seed": 4}))
    assert_refused(export("distil", "--work", tmp_path), "remake it with breathcam-export")


def test_breathing_is_added_to_a_real_empty_scene(tmp_path):
    scene = write_video(tmp_path / "room.mp4", sim_frames("sim:?people=0", 16))
    material = Material(empty_scenes=(scene,))
    clips = [simulate("real-noise", np.random.default_rng(n), material) for n in range(8)]
    assert {bool(len(clip.truth)) for clip in clips} == {True, False}
    assert all(clip.series.shape == (len(clip.places), 360) for clip in clips)


def test_retimed_footage_follows_the_curve_that_it_is_given(clip):
    material = Material(breathing_scenes=(clip,))
    made = (simulate("retimed", np.random.default_rng(n), material) for n in range(9))
    found = next(one for one in made if len(one.truth))
    speed = np.gradient(found.truth[0, VOLUME])
    fits = found.series @ speed / (np.linalg.norm(found.series, axis=1) + 1e-9)
    assert np.abs(fits).max() / np.linalg.norm(speed) > 0.6


def test_intervals_are_fitted_to_recordings(tmp_path):
    breathcam("record", "sim:depth?rate=20", tmp_path / "a.mkv", "--seconds", 60, "--speed", "inf")
    np.savetxt(tmp_path / "a.csv", np.arange(0, 61, 60 / 23))  # the reference disagrees by 3
    command("breathcam-calibrate", "intervals", tmp_path, "--out", tmp_path / "wide.onnx")
    found = rows(breathcam("run", tmp_path / "a.mkv", "--model", tmp_path / "wide.onnx").stdout)
    assert np.mean([reading["rr_high"] >= 23 for reading in found[26:]]) >= 0.8


@pytest.mark.parametrize("seed", range(5))
def test_no_subject_crosses_the_split(seed):
    cases = [Case(Path(f"{name}{take}"), name, None) for name in "abcde" for take in "12"]
    train, test = ({case.subject for case in part} for part in split(cases, seed).values())
    assert train | test == set("abcde") and test and not train & test


def test_all_makes_a_tracker_that_runs_and_is_no_model(work):
    run = "run", "sim:depth", "--seconds", 12, "--speed", "inf"
    assert len(rows(breathcam(*run, "--tracker", work / "tracker.onnx").stdout)) == 12
    assert_refused(breathcam(*run, "--tracker", work / "fused.onnx"), "is no tracker")
    assert "--seed 3" in load_model(work / "tracker.onnx").card.command


def test_a_kind_of_scene_that_does_not_exist_is_refused(tmp_path):
    done = export("tracker", "--quick", "--work", tmp_path, "--without", "mobil")
    assert_refused(done, "did you mean 'mobile'")


def test_a_model_from_recordings_is_not_written_unless_the_judge_passes_it(tmp_path):
    with pytest.raises(InputError, match="not as good"):
        cli._release(SAMPLES / "model-1.onnx", tmp_path / "out.onnx")
    assert not (tmp_path / "out.onnx").exists()
