import numpy as np
import onnx
import pytest
import torch

from breathcam import InputError
from breathcam.inference.model import load_model
from breathcam.inference.onnxruntime import open_session
from breathcam.inference.proof import trial_inputs
from breathcam.inference.weights import expand
from breathcam_export.deploy.graph import to_onnx
from breathcam_export.deploy.tensorrt_rules import check_graph
from breathcam_export.networks.attmrnet import ATTMRNet, InceptionRes, Pointwise
from breathcam_export.networks.bi_at_gru import VARIANTS, Recurrent
from breathcam_export.networks.fused import LOG_RATES, SIZES, Estimator, read_rate
from breathcam_export.training import fit, losses
from breathcam_export.training.train import SHIPPED_TEACHER
from breathcam_export.training.train import load_model as load_teacher
from breathcam_export.training.uncertainty import monte_carlo


@pytest.fixture(scope="module")
def teacher():
    return load_teacher(SHIPPED_TEACHER, "train")


@pytest.fixture(scope="module")
def inputs():
    return [torch.from_numpy(values) for values in trial_inputs(load_model().card).values()]


def test_the_paper_size_has_the_published_parameters_and_shared_attention_maps():
    teacher, student = (Estimator.attmrnet(size).eval() for size in SIZES["paper"])
    counts = [sum(p.numel() for p in net.parameters()) for net in (teacher, student)]
    assert counts == pytest.approx([24.8e6, 12.5e6], rel=0.1)
    signals, context = torch.randn(2, 12, 256), torch.randn(2, 32)
    maps = losses.attention_maps(teacher(signals, context))
    assert losses.transfer_loss(teacher(signals, context), maps) == 0
    assert losses.transfer_loss(student(signals, context), maps) > 0


def test_the_graph_equals_the_torch_model(teacher, inputs):
    exported = open_session(to_onnx(teacher).SerializeToString()).run(
        None, trial_inputs(load_model().card)
    )
    for ours, theirs in zip(exported, teacher(*inputs)):
        assert np.allclose(ours, theirs.detach(), rtol=1e-3, atol=2e-3)


def test_the_order_of_the_series_does_not_matter(teacher, inputs):
    shuffled = [values.flip(1) for values in inputs[:3]] + inputs[3:]
    assert torch.allclose(teacher(*shuffled)[2][:-1], teacher(*inputs)[2][:-1], rtol=1e-3)


def test_two_candidates_are_not_averaged():
    logits = torch.full((1, len(LOG_RATES)), -20.0)
    logits[0, [20, 45]] = torch.tensor([0.2, 0])
    rate, confidence = read_rate(logits)
    assert (rate.item(), confidence.item()) == pytest.approx(
        (LOG_RATES[20].exp().item(), 0.55), abs=0.01
    )


def test_monte_carlo_passes_disagree_most_on_an_empty_room(teacher, inputs):
    torch.manual_seed(0)
    with torch.no_grad():
        answers = monte_carlo(teacher.estimator, teacher.pooling(*inputs)._asdict(), 20)
    assert answers["disagreement"].min() > 0
    assert answers["spread"].argmax() == 6


@pytest.mark.parametrize("name", VARIANTS)
def test_a_pattern_network_ignores_scale_and_offset(name):
    net, wave = Recurrent(name), torch.randn(3, 256)
    assert net(wave).shape == (3, 6)
    assert torch.allclose(net(wave), net(5 * wave + 2), atol=1e-4)


def test_a_resumed_run_ends_where_an_unbroken_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "CHECKPOINT_S", 0)
    data = {"x": np.random.default_rng(0).random((99, 4))}

    def train(name, calls):
        torch.manual_seed(0)
        net, budget = (
            torch.nn.Sequential(torch.nn.Dropout(), torch.nn.Linear(4, 1)),
            iter(range(calls)),
        )

        def loss(batch):
            next(budget)
            return net(batch["x"]).square().mean()

        fit.fit(net, loss, data, steps=9, seed=1, checkpoint=tmp_path / name)
        return net[1].weight

    with pytest.raises(StopIteration):
        train("broken", 4)
    assert torch.equal(train("broken", 5), train("whole", 9))


def first(graph, kind):
    return next(node for node in graph.graph.node if node.op_type == kind)


def store_integers(graph):
    first(graph, "DequantizeLinear").input[0] = graph.graph.initializer[0].name


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda g: setattr(g.opset_import[0], "version", 18), "opset 18"),
        (lambda g: setattr(first(g, "MatMul"), "op_type", "LayerNormalization"), "LayerNorm"),
        (store_integers, "stored integers"),
    ],
)
def test_what_older_tensorrts_refuse_is_named(spoil, words):
    graph = onnx.load_from_string(expand(load_model().data))
    spoil(graph)
    with pytest.raises(InputError, match=words):
        check_graph(graph)


def test_the_faster_layers_of_training_give_what_the_exported_ones_do():
    torch.manual_seed(0)
    net, x = ATTMRNet(3, 3, SIZES["quick"][1]).eval(), torch.randn(2, 3, 128)
    exported = net(x)[0]
    for layer in net.modules():
        layer.training = isinstance(layer, InceptionRes | Pointwise)
    assert torch.allclose(net(x)[0], exported, atol=1e-5)
