"""The fused model: attention pooling, ATTMRNet and the pattern head in one graph."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from breathcam.features.cells.shortlist import TRAITS
from breathcam.features.series import RECENT, STEP_HZ, STEPS
from breathcam.reading import PATTERNS
from breathcam_export.data.windows import AHEAD
from breathcam_export.networks.attmrnet import ATTMRNet, Size
from breathcam_export.networks.pooling import (
    CHANNELS,
    CONTEXT,
    AttentionPooling,
    Pooled,
    fourier,
    placed,
    power,
)

LOG_RATES = torch.linspace(math.log(4.4), math.log(90), 64)
BIN = float(LOG_RATES[1] - LOG_RATES[0])
SUMMARY = 3  # numbers that describe a decoded window: two states, and the height of its peak

SIZES = {  # teacher, student
    "quick": (
        Size((8, 8, 8), 16, (8,), running=True, ahead=AHEAD),
        Size((8, 8), 8, (8,), running=True),
    ),
    "edge": (
        Size((16, 24, 32, 48), 64, (48, 32), 0.03, pooling=80, rounds=2, running=True, ahead=AHEAD),
        Size((16, 16, 24), 32, (24,), dropout=0, running=True),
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
        self.dense = nn.Sequential(nn.Linear(self.net.features + context + SUMMARY, 64), nn.ReLU())
        self.prior = nn.Linear(64, bins)
        self.refine = nn.Sequential(
            nn.Conv1d(3, 12, 9, padding=4), nn.ReLU(), nn.Conv1d(12, 1, 9, padding=4)
        )
        self.verdict = nn.Sequential(nn.Linear(64 + 1, 32), nn.ReLU(), nn.Linear(32, 2))

    @classmethod
    def attmrnet(cls, size: Size, channels: int = CHANNELS, context: int = CONTEXT) -> "Estimator":
        return cls(ATTMRNet(channels, 3, size, context), context)

    def forward(self, signals: Tensor, context: Tensor) -> Estimate:
        decoded, features, maps = self.net(signals[..., -RECENT - self.net.ahead :], context)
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
    log_rates = placed(LOG_RATES, logits.device)
    reach = (0.11 + 0.7 / log_rates.exp())[None]  # wider for slow rates, which have few breaths
    near = ((log_rates[:, None] - log_rates[None]).abs() <= reach).float()
    p = logits.softmax(1)
    smooth = p @ torch.exp(-0.5 * ((log_rates[:, None] - log_rates[None]) / BIN) ** 2)
    mode = (smooth >= smooth.amax(1, keepdim=True)).float()
    kept = p * (mode @ near.T).clamp(max=1)
    mass = kept.sum(1)
    return ((kept * log_rates).sum(1) / mass).exp(), mass


class PatternHead(nn.Module):
    def __init__(self, channels: int, width: int = 32) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for a, b in pairwise((channels, width // 2, width, width, width, width)):
            layers += [nn.Conv1d(a, b, 7, 2, 3, bias=False), nn.BatchNorm1d(b), nn.ReLU()]
        self.local, self.wide = nn.Sequential(*layers[:9]), nn.Sequential(*layers[9:])
        self.classify = nn.Sequential(
            nn.Linear(3 * width, 48), nn.ReLU(), nn.Linear(48, len(PATTERNS))
        )

    def forward(self, signals: Tensor) -> Tensor:
        local = self.local(signals)
        wide = self.wide(local)
        return self.classify(torch.cat([local.mean(2), wide.mean(2), wide.amax(2)], 1))


class Spectral(nn.Module):
    """In ATTMRNet's place, to show what it adds: the pooled signals go straight to the DFT."""

    features, ahead = 0, 0

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.mix = nn.Conv1d(channels, 3, 1)

    def forward(self, signals: Tensor, context: Tensor) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        return self.mix(signals), context[:, :0], {}


class Fused(nn.Module):
    def __init__(self, size: Size) -> None:
        """A size with no stages has no ATTMRNet."""
        super().__init__()
        self.size, channels = size, CHANNELS + size.running
        self.pooling = AttentionPooling(TRAITS, size.pooling, size.rounds, size.running)
        net = ATTMRNet(channels, 3, size, CONTEXT) if size.stages else Spectral(channels)
        self.estimator = Estimator(net, CONTEXT)
        self.pattern: nn.Module = PatternHead(channels)

    def pool(self, *inputs: Tensor) -> Pooled:
        """From the fields of ModelInput, and then any later steps of its series, damping and steps.
        A teacher pools a window that ends among those, so its signals run on past STEPS."""
        series, damping, traits, steps, *later = inputs
        if not (ahead := self.size.ahead):
            return self.pooling(series, damping, traits, steps)
        moved = []
        for number, now in enumerate((series, damping, steps)):
            count = int(now.shape[2]) * ahead // STEPS
            then = later[number] if later else 0 * now[..., :count]
            moved.append(torch.cat([now[..., count:], then], 2))
        pooled = self.pooling(*moved[:2], traits, moved[2])
        signals, views = (functional.pad(x, (ahead, 0)) for x in (pooled.signals, pooled.views))
        return pooled._replace(signals=signals, views=views[..., :STEPS])

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """To the fields of ModelOutput."""
        pooled = self.pool(*inputs)
        estimate = self.estimator(pooled.signals, pooled.context)
        return *estimate.outputs(), self.pattern(pooled.signals).softmax(1)
