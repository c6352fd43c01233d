"""CliffPhys: five linear layers on flow and depth, four of them in a Clifford algebra.

A multivector is its coefficients. Blade n holds the basis vectors whose bits are set in n, so
the order is 1, e1, e2, e12, e3, e13, e23, e123.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from breathcam.features.series import STEP_HZ
from breathcam.papers.chest_field import FIELD_HZ, SIDE
from breathcam_export.networks.pooling import unit
from breathcam_export.networks.readout import Sensed

Signature = tuple[int, int]  # how many basis vectors square to 1, and how many to -1

KERNEL = (3, 3, 15)  # rows, columns, frames


@dataclass(frozen=True)
class Size:
    stride: tuple[int, int, int]  # of the first convolution
    hidden: int


SIZES = {"paper": Size((1, 1, 1), 128), "edge": Size((3, 3, FIELD_HZ // STEP_HZ), 8)}


def product_table(signature: Signature) -> Tensor:
    """table[a, b, c] is the coefficient of blade c in blade a times blade b."""
    positive, negative = signature
    blades = 2 ** (positive + negative)
    table = torch.zeros(blades, blades, blades)
    for a in range(blades):
        for b in range(blades):
            swaps = sum(((a >> shift) & b).bit_count() for shift in range(1, positive + negative))
            squares = ((a & b) >> positive).bit_count()
            table[a, b, a ^ b] = (-1) ** (swaps + squares)
    return table


class CliffordLayer(nn.Module):
    """Its weights are multivectors, by which the input is multiplied from the right."""

    table: Tensor

    def __init__(self, signature: Signature, shape: tuple[int, ...], fan_in: int) -> None:
        super().__init__()
        self.register_buffer("table", product_table(signature), persistent=False)
        self.blades = len(self.table)
        self.weight = nn.Parameter(torch.randn(self.blades, *shape) / (self.blades * fan_in) ** 0.5)

    def real_weight(self) -> Tensor:
        """(blade out, blade in, ...): that product as an ordinary matrix."""
        matrix = self.table.permute(2, 0, 1) @ self.weight.flatten(1)
        return matrix.view(self.blades, *map(int, self.weight.shape))


class CliffordConv3d(CliffordLayer):
    def __init__(self, signature: Signature, stride: tuple[int, int, int] = (1, 1, 1)) -> None:
        super().__init__(signature, KERNEL, math.prod(KERNEL))
        self.stride = stride
        self.padding = tuple((size - step + 1) // 2 for size, step in zip(KERNEL, stride))

    def forward(self, x: Tensor) -> Tensor:
        """(B, blades, rows, columns, frames). Blades that are left out count as zero."""
        given = int(x.shape[1])
        weight = self.real_weight()[:, :given].reshape(self.blades, given, *KERNEL)
        return functional.conv3d(x, weight, None, self.stride, self.padding)


class CliffordLinear(CliffordLayer):
    def __init__(self, signature: Signature, inputs: int, outputs: int) -> None:
        super().__init__(signature, (outputs, inputs), inputs)
        self.shape = self.blades * outputs, self.blades * inputs, 1

    def forward(self, x: Tensor) -> Tensor:
        """(B, blades x points, frames)."""
        return functional.conv1d(x, self.real_weight().transpose(1, 2).reshape(self.shape))


class CliffPhys(nn.Module):
    def __init__(self, size: Size, signature: Signature) -> None:
        super().__init__()
        self.convolve = nn.Sequential(
            CliffordConv3d(signature, size.stride), CliffordConv3d(signature)
        )
        self.reduce = nn.Sequential(
            nn.Dropout(0.2),
            CliffordLinear(signature, (SIDE // size.stride[0]) ** 2, size.hidden),
            nn.Dropout(0.05),
            CliffordLinear(signature, size.hidden, 1),
            nn.Conv1d(2 ** sum(signature), 1, 1, bias=False),
        )
        self.frames_per_step = FIELD_HZ // STEP_HZ // size.stride[2]

    def forward(self, field: Tensor, seen: Tensor) -> Sensed:
        """The field's three parts are the multivector depth + across e1 + down e2."""
        wave = self.reduce(self.convolve(field).flatten(1, 3))
        return scaled(functional.avg_pool1d(wave, self.frames_per_step)[:, 0], seen)


def scaled(wave: Tensor, seen: Tensor) -> Sensed:
    """The loss leaves a waveform's offset and size open."""
    count = seen.sum(1, keepdim=True) + 1
    wave = (wave - (wave * seen).sum(1, keepdim=True) / count) * seen
    return Sensed(unit(wave, count.sqrt()), count / wave.shape[1])


def negative_pearson(wave: Tensor, target: Tensor) -> Tensor:
    wave, target = (unit(x - x.mean(1, keepdim=True)) for x in (wave, target))
    return 1 - (wave * target).sum(1).mean()
