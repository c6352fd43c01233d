"""The fused model: attention pooling, ATTMRNet and the pattern head in one graph."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from breathcam.features.cells.front_end import TRAITS
from breathcam.features.front_ends import CELLS
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.reading import PATTERNS
from breathcam_export.networks.attmrnet import ATTMRNet, Size
from breathcam_export.networks.pooling import CHANNELS, CONTEXT, AttentionPooling, fourier, power

LOG_RATES = torch.linspace(math.log(4.4), math.log(90), 64)
BIN = float(LOG_RATES[1] - LOG_RATES[0])

SIZES = {  # teacher, student
    "quick": (Size((8, 8, 8), 16, (8,)), Size((8, 8), 8, (8,))),
    "edge": (
        Size((16, 24, 32, 48), 208, (96, 32), pooling=96, rounds=3),
        Size((16, 16, 24), 32, (24,), dropout=0),
    ),
    "paper": (Size((32, 64, 128, 256, 512), 1024, (128, 64)), Size((32, 64, 128), 1024, (128, 32))),
}


class Estimate(NamedTuple):
    wave: Tensor  # (B, RECENT)
    states: Tensor  # (B, 2, RECENT) logits: breathing, paused
    rates: Tensor  # (B, bins) logits
    presence: Tensor  # (B,) logit
    spread: Tensor  # (B,) log of the rate's expected relative error
    maps: dict[str, Tensor]

    def outputs(self) -> tuple[Tensor, ...]:
        """The fields of ModelOutput, but for the pattern."""
        rate, confidence = read_rate(self.rates)
        spread = rate * self.spread.exp()
        return self.wave, self.states.sigmoid(), rate, confidence, spread, self.presence.sigmoid()


class Estimator(nn.Module):
    """ATTMRNet, with a distribution over rates where the paper regresses one number.

    Regression averages two candidates into a rate that nobody has.
    """

    dft: Tensor

    def __init__(self, net: Any, context: int) -> None:
        """`net` is an ATTMRNet, or gives what one gives."""
        super().__init__()
        self.net = net
        dft = fourier(LOG_RATES.exp() / 60 / STEP_HZ, RECENT)
        self.register_buffer("dft", dft, persistent=False)
        bins = len(LOG_RATES)
        self.dense = nn.Sequential(nn.Linear(self.net.features + context + 3, 64), nn.ReLU())
        self.prior = nn.Linear(64, bins)
        self.refine = nn.Sequential(
            nn.Conv1d(3, 12, 9, padding=4), nn.ReLU(), nn.Conv1d(12, 1, 9, padding=4)
        )
        self.verdict = nn.Sequential(nn.Linear(64 + 1, 32), nn.ReLU(), nn.Linear(32, 2))

    @classmethod
    def attmrnet(cls, size: Size, channels: int = CHANNELS, context: int = CONTEXT) -> "Estimator":
        return cls(ATTMRNet(channels, 3, size, context), context)

    def forward(self, signals: Tensor, context: Tensor) -> Estimate:
        decoded, features, maps = self.net(signals[..., -RECENT:], context)
        wave, states = decoded[:, 0], decoded[:, 1:]
        spectrum = power(wave @ self.dft) + 1e-2
        peak = spectrum.amax(1, keepdim=True)
        summary = [features, context, states.sigmoid().mean(2), peak.log() / 4]
        hidden = self.dense(torch.cat(summary, 1))
        prior = self.prior(hidden)
        evidence = torch.stack([prior, spectrum / peak * 4, spectrum.sqrt() / 2], 1)
        rates = prior + self.refine(evidence)[:, 0] + 4 * spectrum / peak
        sharpness = rates.detach().softmax(1).amax(1, keepdim=True)
        presence, spread = self.verdict(torch.cat([hidden, 4 * sharpness], 1)).unbind(1)
        return Estimate(wave, states, rates, presence, spread - 3, maps)


def read_rate(logits: Tensor) -> tuple[Tensor, Tensor]:
    """The rate near the distribution's mode, and the mass that lies there."""
    reach = (0.11 + 0.7 / LOG_RATES.exp())[None]  # wider for slow rates, which have few breaths
    near = ((LOG_RATES[:, None] - LOG_RATES[None]).abs() <= reach).float()
    p = logits.softmax(1)
    smooth = p @ torch.exp(-0.5 * ((LOG_RATES[:, None] - LOG_RATES[None]) / BIN) ** 2)
    mode = (smooth >= smooth.amax(1, keepdim=True)).float()
    kept = p * (mode @ near.T).clamp(max=1)
    mass = kept.sum(1)
    return ((kept * LOG_RATES).sum(1) / mass).exp(), mass


class PatternHead(nn.Module):
    def __init__(self, width: int = 32) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for a, b in pairwise((CHANNELS, width // 2, width, width, width, width)):
            layers += [nn.Conv1d(a, b, 7, 2, 3, bias=False), nn.BatchNorm1d(b), nn.ReLU()]
        self.local, self.wide = nn.Sequential(*layers[:9]), nn.Sequential(*layers[9:])
        self.classify = nn.Sequential(
            nn.Linear(3 * width, 48), nn.ReLU(), nn.Linear(48, len(PATTERNS))
        )

    def forward(self, signals: Tensor) -> Tensor:
        local = self.local(signals)
        wide = self.wide(local)
        return self.classify(torch.cat([local.mean(2), wide.mean(2), wide.amax(2)], 1))


class Fused(nn.Module):
    def __init__(self, size: Size, front_end: str = CELLS) -> None:
        super().__init__()
        self.size, self.front_end = size, front_end
        self.pooling = AttentionPooling(TRAITS[front_end], size.pooling, size.rounds)
        self.estimator = Estimator.attmrnet(size)
        self.pattern: nn.Module = PatternHead()

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """From the fields of ModelInput to those of ModelOutput."""
        pooled = self.pooling(*inputs)
        estimate = self.estimator(pooled.signals, pooled.context)
        return *estimate.outputs(), self.pattern(pooled.signals).softmax(1)
