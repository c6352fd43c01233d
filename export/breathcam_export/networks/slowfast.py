"""RESCUED: SlowFast on a thermal clip, with a rate head.

Tensors are (B, channels, rows, columns, frames).
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from breathcam.features.series import RECENT, STEP_HZ
from breathcam_export.networks.fused import LOG_RATES
from breathcam_export.networks.pooling import fourier, power, unit
from breathcam_export.networks.readout import Sensed

ALPHA = 8  # the slow path sees every eighth frame
FUSION = 9  # frames in a lateral kernel
CANDIDATES = 3  # signals that the fast path offers at each place
HIDDEN = 24
CONTEXT = 8


@dataclass(frozen=True)
class Size:
    slow: tuple[int, ...]  # widths of the stem and of each stage
    fast: tuple[int, ...]
    depths: tuple[int, ...]
    strides: tuple[int, ...]
    stem: int  # its kernel
    separable: bool


SIZES = {
    "paper": Size(  # ResNet-50
        (64, 256, 512, 1024, 2048), (8, 32, 64, 128, 256), (3, 4, 6, 3), (1, 2, 2, 2), 9, False
    ),
    "edge": Size((8, 12), (4, 4), (1,), (1,), 5, True),
}


def layer(
    a: int, b: int, side: int = 1, frames: int = 1, stride: int = 1, groups: int = 1
) -> nn.Sequential:
    kernel = side, side, frames
    padding = side // 2, side // 2, frames // 2
    convolution = nn.Conv3d(a, b, kernel, (stride, stride, 1), padding, groups=groups, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm3d(b))


class Block(nn.Module):
    def __init__(self, a: int, b: int, frames: int, stride: int, separable: bool) -> None:
        super().__init__()
        if separable:
            self.branch = nn.Sequential(
                layer(a, a, 3, 1, stride, a), nn.ReLU(), layer(a, b, 1, frames)
            )
        else:
            narrow = b // 4
            self.branch = nn.Sequential(
                layer(a, narrow, 1, frames), nn.ReLU(),
                layer(narrow, narrow, 3, 1, stride), nn.ReLU(),
                layer(narrow, b),
            )  # fmt: skip
        self.shortcut = nn.Identity() if (a, stride) == (b, 1) else layer(a, b, stride=stride)
        # The edge size stays linear, so that a breath and its opposite give the same signal.
        self.last = nn.Identity() if separable else nn.ReLU()

    def forward(self, x: Tensor) -> Tensor:
        return self.last(self.shortcut(x) + self.branch(x))


def stage(a: int, b: int, frames: int, depth: int, stride: int, separable: bool) -> nn.Sequential:
    first = Block(a, b, frames, stride, separable)
    return nn.Sequential(first, *(Block(b, b, frames, 1, separable) for _ in range(depth - 1)))


class SlowFast(nn.Module):
    dft: Tensor

    def __init__(self, size: Size) -> None:
        super().__init__()
        self.slow_stem = nn.Sequential(layer(1, size.slow[0], size.stem, stride=2), nn.ReLU())
        self.fast_stem = layer(1, size.fast[0], size.stem, stride=2)
        pooling = nn.Sequential(nn.ReLU(), nn.MaxPool3d((3, 3, 1), (2, 2, 1), (1, 1, 0)))
        self.after_stem = nn.Identity() if size.separable else pooling
        self.laterals, self.slow, self.fast = nn.ModuleList(), nn.ModuleList(), nn.ModuleList()
        for i, shape in enumerate(zip(size.depths, size.strides)):
            slow, fast = size.slow[i : i + 2], size.fast[i : i + 2]
            self.laterals.append(
                nn.Conv3d(fast[0], 2 * fast[0], (1, 1, FUSION), (1, 1, ALPHA), (0, 0, FUSION // 2))
            )
            self.slow.append(stage(slow[0] + 2 * fast[0], slow[1], 1, *shape, size.separable))
            self.fast.append(stage(fast[0], fast[1], 3, *shape, size.separable))

        bins = len(LOG_RATES)
        self.register_buffer("dft", fourier(LOG_RATES.exp() / 60 / STEP_HZ, RECENT), False)
        self.candidates = nn.Conv3d(size.fast[-1], CANDIDATES, 1, bias=False)
        self.rhythm = nn.Linear(bins + 2, HIDDEN)
        self.look = nn.Conv2d(size.slow[-1], HIDDEN, 1)
        self.around = nn.Conv2d(HIDDEN, HIDDEN, 3, padding=1)
        self.score = nn.Linear(HIDDEN, 1)
        self.summary = nn.Linear(HIDDEN + 1, CONTEXT)
        self.prior = nn.Linear(HIDDEN, bins)
        self.rate = nn.Sequential(
            nn.Conv1d(3, 12, 9, padding=4), nn.ReLU(), nn.Conv1d(12, 1, 9, padding=4)
        )

    def forward(self, clip: Tensor, seen: Tensor) -> Sensed:
        return self.attend(clip, seen)[0]

    def paths(self, clip: Tensor) -> tuple[Tensor, Tensor]:
        clip = clip[:, None]
        change = clip - torch.cat([clip[..., :1], clip[..., :-1]], 4)
        slow = self.after_stem(self.slow_stem(clip[..., ALPHA - 1 :: ALPHA] / 5))
        fast = self.after_stem(self.fast_stem(torch.tanh(3 * change)))
        for lateral, slow_stage, fast_stage in zip(self.laterals, self.slow, self.fast):
            slow, fast = slow_stage(torch.cat([slow, lateral(fast.abs())], 1)), fast_stage(fast)
        return slow, fast

    def attend(self, clip: Tensor, seen: Tensor) -> tuple[Sensed, Tensor, Tensor]:
        """Pools by attention where the paper averages: a nostril is a thousandth of a picture.

        Also gives every candidate signal and its score, for training to guide.
        """
        slow, fast = self.paths(clip)
        count = seen.sum(1)[:, None, None] + 1
        raw = self.candidates(fast).flatten(1, 3) * seen[:, None]
        size = raw.abs().sum(2, keepdim=True) / count + 1e-3
        signals = torch.tanh((raw - seen[:, None] * raw.sum(2, keepdim=True) / count) / (3 * size))
        signals = unit(signals, count.sqrt())
        spectra = (power(signals @ self.dft) * (RECENT / count) + 1e-4).sqrt() / 2

        own = self.rhythm(torch.cat([spectra, size.log(), (count / RECENT).expand_as(size)], 2))
        look = self.look(slow.mean(4))
        own = own.transpose(1, 2).reshape(-1, HIDDEN, CANDIDATES, *map(int, look.shape[2:]))
        own = torch.relu(own + look[:, :, None])
        hidden = torch.relu(own + self.around(own.mean(2))[:, :, None]).flatten(2).transpose(1, 2)
        scores = self.score(hidden).transpose(1, 2)
        attention = scores.softmax(2)

        # The two sides of an edge change in opposite ways, so each signal's sign is found first.
        weights = (attention >= attention.amax(2, keepdim=True)).float()
        for _ in range(2):
            agreement = unit(weights @ signals) @ signals.transpose(1, 2) / count.sqrt()
            weights = attention * agreement
        wave = unit(weights @ signals, count.sqrt())

        pooled = attention @ hidden
        evidence = [self.prior(pooled), attention @ spectra, (power(wave @ self.dft) + 1e-4).sqrt()]
        rates = self.rate(torch.cat(evidence, 1))[:, 0] + 4 * evidence[1][:, 0]
        context = self.summary(torch.cat([pooled, (weights * agreement).sum(2, keepdim=True)], 2))
        return Sensed(wave[:, 0], context[:, 0].tanh(), rates), signals, scores
