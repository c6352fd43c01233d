import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from breathcam import InputError
from breathcam.inference.model import load_model
from breathcam.inference.onnxruntime import open_session
from breathcam.inference.proof import trial_inputs
from breathcam.simulator.breathing import breathe
from breathcam.simulator.ecg import Ecg
from breathcam.simulator.person import act
from breathcam_calibration.datasets import subject_of
from breathcam_export.deploy.graph import to_onnx
from breathcam_export.networks import cliffphys
from breathcam_export.papers import MODELS
from breathcam_export.papers.plan import Plan
from tests.helpers import assert_refused, breathcam, export, rows, sim_frames, unpacked

SIGNATURES = [(2, 0), (0, 2), (3, 0), (0, 3)]


def product(signature, a, b):
    return torch.einsum("i,j,ijk->k", a, b, cliffphys.product_table(signature))


def multivectors(signature, count):
    return torch.randn(count, 2 ** sum(signature), generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("signature", SIGNATURES)
def test_basis_vectors_square_to_their_sign_and_anticommute(signature):
    blades = torch.eye(2 ** sum(signature))
    vectors = [blades[1 << i] for i in range(sum(signature))]
    for i, e in enumerate(vectors):
        assert torch.equal(product(signature, e, e), blades[0] * (1 if i < signature[0] else -1))
    for (i, a), (j, b) in itertools.combinations(enumerate(vectors), 2):
        assert torch.equal(product(signature, a, b), blades[1 << i | 1 << j])
        assert torch.equal(product(signature, b, a), -blades[1 << i | 1 << j])


@pytest.mark.parametrize("signature", SIGNATURES)
def test_the_product_is_associative_and_has_a_unit(signature):
    a, b, c = multivectors(signature, 3)
    left = product(signature, product(signature, a, b), c)
    assert torch.allclose(left, product(signature, a, product(signature, b, c)), atol=1e-4)
    assert torch.equal(product(signature, torch.eye(len(a))[0], a), a)


def test_cl_0_2_is_the_quaternions():
    a, b = multivectors((0, 2), 2)
    assert product((0, 2), a, b).norm() == pytest.approx(a.norm() * b.norm())
    one, i, j, k = torch.eye(4)
    assert torch.equal(product((0, 2), product((0, 2), i, j), k), -one)


@pytest.mark.parametrize("signature", SIGNATURES)
def test_the_layers_multiply_from_the_right(signature):
    x = multivectors(signature, 5)
    linear = cliffphys.CliffordLinear(signature, 5, 2)
    wanted = sum(product(signature, x[n], linear.weight[:, 1, n]) for n in range(5))
    assert torch.allclose(linear(x.T.reshape(1, -1, 1)).view(-1, 2)[:, 1], wanted, atol=1e-5)
    convolution = cliffphys.CliffordConv3d(signature)
    wanted = product(signature, x[0], convolution.weight[:, 1, 1, 7])
    assert torch.allclose(convolution(x[0].view(1, -1, 1, 1, 1)).flatten(), wanted, atol=1e-5)


def test_negative_pearson_ignores_size_and_offset_but_not_sign():
    wave = torch.randn(3, 50)
    assert cliffphys.negative_pearson(5 * wave + 2, wave) == pytest.approx(0, abs=1e-5)
    assert cliffphys.negative_pearson(-wave, wave) == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "size", "algebra"),
    [(name, size, "0,2") for name in MODELS for size in ("edge", "paper")]
    + [("cliffphys", "edge", algebra) for algebra in ("2,0", "3,0", "0,3")],
)
def test_each_export_equals_its_torch_model(name, size, algebra):
    torch.manual_seed(0)
    plan, card = Plan(Path(), name, size, algebra=algebra), load_model(name).card
    model = plan.paper.build(plan, "distil").eval()
    inputs = {key: values[2:3] for key, values in trial_inputs(card).items()}
    exported = open_session(to_onnx(model, card.inputs).SerializeToString()).run(None, inputs)
    with torch.no_grad():
        wanted = model(*map(torch.from_numpy, inputs.values()))
    for ours, theirs in zip(exported, wanted, strict=True):
        assert np.allclose(ours, theirs, rtol=1e-3, atol=2e-3)


def made_subject(folder, name, sensor):
    """An ECG in PPG-DaLiA's layout, or pictures in our own."""
    if sensor == "ecg":
        rng, t = np.random.default_rng(0), np.arange(40 * 700) / 700
        person = act(rng, breathe(rng, 40, 15))
        samples = Ecg(tilt=10).samples(rng, person, 40)[(t * 250).astype(int)]
        belt = np.interp(t, person.curve.t, person.curve.volume)[:, None]
        chest = {"ECG": samples[:, :1], "ACC": samples[:, 1:], "Resp": belt}
        (folder / f"{name}.pkl").write_bytes(pickle.dumps({"signal": {"chest": chest}}, 2))
        return
    frames = sim_frames(f"sim:{sensor}", 22)
    images, t = [frame.image for frame in frames], [frame.t for frame in frames]
    np.savez(folder / f"{name}.npz", frames=images, t=t, sensor=sensor)
    np.savetxt(folder / f"{name}.csv", np.arange(0, 23, 4))


@pytest.mark.parametrize("name", MODELS)
def test_one_command_tunes_a_model_on_recordings_and_it_runs(name, tmp_path):
    sensor = {"slowfast": "thermal", "attmrnet-ecg": "ecg"}.get(name, "rgb")
    (tmp_path / "own").mkdir()
    for subject in "ab":
        made_subject(tmp_path / "own", subject, sensor)
    settings = "--model", name, "--work", tmp_path, "--data", tmp_path / "own"
    done = export("all", *settings, "--quick")
    assert done.returncode == 0, done.stderr
    assert "a user's recordings" in load_model(tmp_path / f"{name}.onnx").card.training_data
    source = f"sim:{sensor}"
    pacing = "--seconds", 10, "--speed", "inf"
    found = breathcam("run", source, "--model", tmp_path / f"{name}.onnx", *pacing)
    assert len(rows(found.stdout)) == 10


def test_a_papers_network_of_release_0_2_0_gets_one_line(tmp_path):
    plan = Plan(tmp_path, "cliffphys", teacher=unpacked("cliffphys-1.pt", tmp_path / "train.pt"))
    with pytest.raises(InputError, match="remake it with breathcam-export"):
        plan.begun(plan.paper.build(plan))


def test_a_flag_or_a_stage_that_a_model_lacks_is_refused(tmp_path):
    settings = "--model", "slowfast", "--work", tmp_path
    assert_refused(export("all", *settings, "--waveforms", "."), "no use for --waveforms")
    assert_refused(export("distil", *settings), "no teacher")


def test_bidmc_records_of_one_patient_stay_together():
    names = {n: subject_of(Path(f"bidmc_{n:02}.npz"), Path()) for n in range(1, 54)}
    assert (names[6], names[20], names[38]) == (names[9], names[23], names[39])
    assert len(set(names.values())) == 46
