"""What turns a paper's network into a monitor's model.

The papers take a rate from every window. A monitor must also know when there is none, so one
small readout, alike for all of them, judges the waveform that each network gives.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from breathcam.features.series import RECENT
from breathcam.reading import PATTERNS
from breathcam_export.networks.fused import LOG_RATES, Estimator, read_rate
from breathcam_export.networks.pooling import leak

WIDTH = 24
BREATHS_PER_BEAT = 0.44  # at most


class Sensed(NamedTuple):
    wave: Tensor  # (B, RECENT), of about unit size
    context: Tensor  # (B, K) whatever else speaks for or against a body
    rates: Tensor | None = None  # logits, from a network with a rate head of its own


class Readout(nn.Module):
    features, ahead = 2 * WIDTH, 0
    leak: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("leak", leak(), persistent=False)
        self.stem = nn.Conv1d(3, WIDTH, 7, padding=3)
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(WIDTH, WIDTH, 5, padding=2 * gap, dilation=gap, bias=False),
                nn.BatchNorm1d(WIDTH),
                nn.ReLU(),
            )
            for gap in (1, 2, 4, 8, 12)
        )
        self.out = nn.Conv1d(WIDTH, 3, 3, padding=1)

    def forward(self, signals: Tensor, _: Tensor) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        """From a waveform and what was seen of it, to what ATTMRNet would give."""
        position = torch.conv1d(signals[:, :1], self.leak, padding=self.leak.shape[2] // 2)
        x = self.stem(torch.cat([signals, position], 1))
        for layer in self.layers:
            x = x + layer(x)
        return self.out(x), torch.cat([x.mean(2), x[..., RECENT // 2 :].mean(2)], 1), {}


class Whole(nn.Module):
    def __init__(self, network: nn.Module, context: int = 1) -> None:
        super().__init__()
        self.network, self.estimator = network, Estimator(Readout(), context)

    def forward(self, values: Tensor, seen: Tensor, *traits: Tensor) -> tuple[Tensor, ...]:
        """The network does not read a chest's `traits`, which are for the readout."""
        sensed = self.network(values, seen)
        context = torch.cat([sensed.context, *traits], 1)
        estimate = self.estimator(torch.stack([sensed.wave, seen], 1), context)
        wave, states, rate, confidence, spread, presence = estimate.outputs()
        if sensed.rates is not None:  # the network's rate stands, if the readout sees it too
            rate, own_confidence = read_rate(sensed.rates)
            near = (LOG_RATES - rate.log()[:, None]).abs() < 0.13 + 0.7 / rate[:, None]
            agreed = (estimate.rates.softmax(1) * near.float()).sum(1)
            confidence = torch.minimum(own_confidence, agreed)
        return wave, states, rate, confidence, spread, presence, no_pattern(seen)


class Wearable(nn.Module):
    """ATTMRNet as published, on the signals of an ECG. It needs no readout."""

    def __init__(self, estimator: Estimator) -> None:
        super().__init__()
        self.estimator = estimator

    def forward(self, signals: Tensor, context: Tensor, seen: Tensor) -> tuple[Tensor, ...]:
        estimate = self.estimator(torch.cat([signals, seen[:, None]], 1), context)
        wave, states, rate, confidence, spread, presence = estimate.outputs()
        # Beats that alternate in height or spacing look like a breath at half the heart's rate.
        resolved = (rate / 60 * context[:, 2] < BREATHS_PER_BEAT).float()
        return wave, states, rate, confidence, spread, presence * resolved, no_pattern(seen)


def no_pattern(seen: Tensor) -> Tensor:
    """A pattern takes a minute to show, and these models see half of one."""
    return 0 * seen[:, : len(PATTERNS)]
