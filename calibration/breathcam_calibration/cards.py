"""Writes a model file: the graph, its card and its checksum."""

from pathlib import Path

import msgspec
import onnx

from breathcam.inference.model import CARD_KEY, SEAL_KEY, UNSEALED, Card, Model, parse_model, seal
from breathcam.text.files import write_bytes


def with_card(graph: onnx.ModelProto, card: Card, path: Path) -> Model:
    text = msgspec.json.encode(card).decode()
    onnx.helper.set_model_props(graph, {CARD_KEY: text, SEAL_KEY: UNSEALED})
    return parse_model(path, seal(graph.SerializeToString()))


def write_model(graph: onnx.ModelProto, card: Card, path: Path) -> Model:
    model = with_card(graph, card, path)
    write_bytes(path, model.data)
    return model
