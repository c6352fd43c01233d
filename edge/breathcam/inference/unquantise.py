"""An INT8 graph as a float one, by way of its protobuf fields, since a unit has no onnx."""

from collections.abc import Callable, Iterator

GRAPH, NODE = 7, 1  # of a model, and of a graph
INPUT, OUTPUT, NAME, OP_TYPE = 1, 2, 3, 4  # of a node
QUANTISERS = (b"QuantizeLinear", b"DequantizeLinear")
VARINT, BYTES = 0, 2
FIXED_SIZES = {1: 8, 5: 4}


def unquantise(model: bytes) -> bytes:
    """The weights are stored as floats, so each Q and DQ only has to become an Identity."""
    return _rewrite(model, GRAPH, lambda graph: _rewrite(graph, NODE, _pass_through))


def _pass_through(node: bytes) -> bytes:
    first = {number: value for number, value, _ in reversed(list(_fields(node)))}
    if first[OP_TYPE] not in QUANTISERS:
        return node
    kept = b"".join(_field(number, first.get(number, b"")) for number in (INPUT, OUTPUT, NAME))
    return kept + _field(OP_TYPE, b"Identity")


def _rewrite(message: bytes, wanted: int, change: Callable[[bytes], bytes]) -> bytes:
    return b"".join(
        _field(number, change(value)) if number == wanted else whole
        for number, value, whole in _fields(message)
    )


def _fields(message: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each one's number, its value, and all its bytes."""
    end = 0
    while (start := end) < len(message):
        tag, at = _varint(message, start)
        if tag & 7 == BYTES:
            size, at = _varint(message, at)
            end = at + size
        else:
            end = _varint(message, at)[1] if tag & 7 == VARINT else at + FIXED_SIZES[tag & 7]
        yield tag >> 3, message[at:end], message[start:end]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    end = next(i for i in range(at, len(data)) if data[i] < 0x80) + 1
    return sum((byte & 0x7F) << 7 * i for i, byte in enumerate(data[at:end])), end


def _field(number: int, value: bytes) -> bytes:
    size = [len(value) >> shift & 0x7F for shift in range(0, len(value).bit_length() or 1, 7)]
    return bytes([number << 3 | BYTES, *(byte | 0x80 for byte in size[:-1]), size[-1]]) + value
