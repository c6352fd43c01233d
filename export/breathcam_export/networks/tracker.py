"""The tracker: a GRU from one track's measurements to its probabilities, a second at a time."""

from collections.abc import Sequence
from typing import cast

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

    def logits(self, measurements: Tensor) -> Tensor:
        """Of (tracks, seconds, measurements)."""
        embedded = self.embed(((measurements - self.mean) / self.scale).clamp(-LIMIT, LIMIT))
        states, _ = self.gru(embedded)
        return self.head(torch.cat([states, embedded], 2))


class Ensemble(nn.Module):
    """Networks from different seeds agree on scenes like their episodes, and are each sure of
    something else on others. Their mean is then in doubt, as it should be."""

    def __init__(self, members: Sequence[TrackerNet]) -> None:
        super().__init__()
        self.members, self.state_size = nn.ModuleList(members), len(members) * STATE

    def believe(self, measurements: Tensor) -> Tensor:
        """The probabilities for (tracks, seconds, measurements)."""
        members = cast(Sequence[TrackerNet], self.members)
        return _mean_belief(torch.stack([member.logits(measurements) for member in members]))


class OneSecond(nn.Module):
    """An ensemble as it is shipped: one step, with each layer of all members as one product."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__()
        own = [member.state_dict() for member in ensemble.members]
        self._members = len(own)
        # As (members, inputs, outputs), where a bias has one input.
        self._stacked = {
            name: torch.stack([one[name].reshape(len(one[name]), -1).T for one in own]).contiguous()
            for name in own[0]
        }

    def forward(self, measurements: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        mean, scale = (self._stacked[name] for name in ("mean", "scale"))
        before = state.reshape(-1, self._members, STATE).transpose(0, 1)
        x = ((measurements - mean) / scale).clamp(-LIMIT, LIMIT)
        x = self._linear("embed.3.{}", self._linear("embed.0.{}", x).relu()).relu()
        given, kept = self._linear("gru.{}_ih_l0", x), self._linear("gru.{}_hh_l0", before)
        gates = (given + kept).sigmoid()
        reset, update = gates[..., :STATE], gates[..., STATE : 2 * STATE]
        new = (given[..., 2 * STATE :] + reset * kept[..., 2 * STATE :]).tanh()
        after = new + update * (before - new)
        logits = self._linear(
            "head.2.{}", self._linear("head.0.{}", torch.cat([after, x], 2)).relu()
        )
        return _mean_belief(logits), after.transpose(0, 1).flatten(1)

    def _linear(self, name: str, x: Tensor) -> Tensor:
        return x @ self._stacked[name.format("weight")] + self._stacked[name.format("bias")]


def _mean_belief(logits: Tensor) -> Tensor:
    """Over the members, which are the first axis."""
    binary, reasons = logits[..., : -len(REASONS)], logits[..., -len(REASONS) :]
    return torch.cat([binary.sigmoid(), reasons.softmax(-1)], -1).mean(0)
