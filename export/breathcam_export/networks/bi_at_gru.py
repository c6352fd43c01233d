"""BI-AT-GRU (Wang et al., 2020) and its three comparisons: a minute of breathing to a pattern."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from breathcam.reading import PATTERNS
from breathcam_export.networks.pooling import POSITION


class Variant(NamedTuple):
    cell: type[nn.GRU] | type[nn.LSTM]
    attentive: bool  # bidirectional, with attention


VARIANTS = {
    "bi-at-gru": Variant(nn.GRU, True),
    "bi-at-lstm": Variant(nn.LSTM, True),
    "gru": Variant(nn.GRU, False),
    "lstm": Variant(nn.LSTM, False),
}


class Recurrent(nn.Module):
    def __init__(
        self, name: str = "bi-at-gru", hidden: int = 128, attention: int = 16, stride: int = 8
    ) -> None:
        """The paper steps through single samples; taking `stride` at once trains in minutes."""
        super().__init__()
        cell, attentive = VARIANTS[name]
        self.stride = stride
        self.rnn = cell(stride, hidden, batch_first=True, bidirectional=attentive)
        width = 2 * hidden if attentive else hidden
        self.attention = None
        if attentive:
            self.attention = nn.Sequential(
                nn.Linear(width, attention), nn.Tanh(), nn.Linear(attention, 1, bias=False)
            )
        self.classify = nn.Linear(width, len(PATTERNS))

    def forward(self, wave: Tensor) -> Tensor:
        low, high = wave.amin(1, keepdim=True), wave.amax(1, keepdim=True)
        scaled = (wave - low) / (high - low + 1e-6)
        states, _ = self.rnn(
            (4 * scaled - 2).view(-1, int(wave.shape[1]) // self.stride, self.stride)
        )
        if self.attention is None:
            return self.classify(states[:, -1])
        return self.classify(torch.sum(self.attention(states).softmax(1) * states, 1))


class RecurrentHead(nn.Module):
    """The paper's classifier in place of the pattern head, on the pooled breathing curve."""

    def __init__(self, net: Recurrent) -> None:
        super().__init__()
        self.net = net

    def forward(self, signals: Tensor) -> Tensor:
        return self.net(signals[:, POSITION])
