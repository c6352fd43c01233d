"""The tracker: a GRU from one track's measurements to its probabilities, a second at a time."""

import torch
from torch import Tensor, nn

from breathcam.monitor.tracker import REASONS, SIZES

WIDTH, STATE = 128, 64
LIMIT = 5  # standard deviations, beyond which a measurement says no more


class TrackerNet(nn.Module):
    mean: Tensor
    scale: Tensor

    def __init__(self, mean: Tensor, scale: Tensor, dropout: float = 0.1) -> None:
        super().__init__()
        self.register_buffer("mean", mean)
        self.register_buffer("scale", scale)
        self.embed = nn.Sequential(
            nn.Linear(len(mean), WIDTH),
            nn.ReLU(),
            nn.Dropout(dropout),
            nn.Linear(WIDTH, 96),
            nn.ReLU(),
        )
        self.gru = nn.GRU(96, STATE, batch_first=True)
        self.head = nn.Sequential(
            nn.Linear(STATE + 96, 64), nn.ReLU(), nn.Linear(64, sum(SIZES.values()))
        )

    def logits(self, measurements: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Of (tracks, seconds, measurements)."""
        embedded = self.embed(((measurements - self.mean) / self.scale).clamp(-LIMIT, LIMIT))
        states, state = self.gru(embedded, state)
        return self.head(torch.cat([states, embedded], 2)), state

    def forward(self, measurements: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        logits, state = self.logits(measurements[:, None], state[None])
        binary, reasons = logits[:, 0, : -len(REASONS)], logits[:, 0, -len(REASONS) :]
        return torch.cat([binary.sigmoid(), reasons.softmax(1)], 1), state[0]
