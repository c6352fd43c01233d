"""The tracker: a GRU from one track's measurements to its probabilities, a second at a time."""

from collections.abc import Sequence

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


class Ensemble(nn.Module):
    """Networks from different seeds agree on scenes like their episodes, and are each sure of
    something else on others. Their mean is then in doubt, as it should be."""

    def __init__(self, members: Sequence[TrackerNet]) -> None:
        super().__init__()
        self.members, self.state_size = nn.ModuleList(members), len(members) * STATE

    def believe(self, measurements: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The probabilities for (tracks, seconds, measurements), and the last state."""
        beliefs, states = [], []
        for number, member in enumerate(self.members):
            assert isinstance(member, TrackerNet)
            own = None if state is None else state[None, :, number * STATE : (number + 1) * STATE]
            logits, last = member.logits(measurements, own)
            binary, reasons = logits[..., : -len(REASONS)], logits[..., -len(REASONS) :]
            beliefs.append(torch.cat([binary.sigmoid(), reasons.softmax(2)], 2))
            states.append(last[0])
        return torch.stack(beliefs).mean(0), torch.cat(states, 1)

    def forward(self, measurements: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        beliefs, state = self.believe(measurements[:, None], state)
        return beliefs[:, 0], state
