"""DeepRespNet: RespFormer (convolutions and self-attention), a BiLSTM, and a waveform."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn

from breathcam_export.networks.readout import Sensed

SIGNALS = 4  # green mean and motion, of face and chest


@dataclass(frozen=True)
class Size:
    bands: int  # the paper's alone, or the wide one too
    width: int
    heads: int
    dropout: float


SIZES = {"paper": Size(1, 128, 8, 0.2), "edge": Size(2, 32, 2, 0.0)}


def convolutions(widths: tuple[int, ...], kernels: tuple[int, ...], dropout: float) -> nn.Module:
    return nn.Sequential(
        *(
            nn.Sequential(
                nn.Conv1d(a, b, kernel, padding=kernel // 2),
                nn.ReLU(),
                nn.BatchNorm1d(b),
                nn.Dropout(dropout),
            )
            for (a, b), kernel in zip(pairwise(widths), kernels)
        )
    )


class SelfAttention(nn.Module):
    """Written out, since torch's own layer exports to operators that TensorRT 8.5 lacks."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.depth = heads, width // heads
        self.project = nn.Linear(width, 3 * width)
        self.join = nn.Linear(width, width)
        self.norm = nn.LayerNorm(width)

    def forward(self, x: Tensor) -> Tensor:
        parts = self.project(x).view(-1, x.shape[1], 3, self.heads, self.depth)
        query, key, value = parts.permute(2, 0, 3, 1, 4).unbind(0)
        attention = (query * self.depth**-0.5 @ key.transpose(2, 3)).softmax(3)
        return self.norm(x + self.join((attention @ value).transpose(1, 2).flatten(2)))


class DeepRespNet(nn.Module):
    def __init__(self, size: Size) -> None:
        super().__init__()
        width = size.width
        self.inputs = SIGNALS * size.bands
        self.encoder = convolutions(
            (self.inputs, width // 2, width, width), (7, 5, 3), size.dropout
        )
        self.attention = SelfAttention(width, size.heads)
        self.recurrent = nn.LSTM(width, width // 2, 2, batch_first=True, bidirectional=True)
        self.decoder = convolutions((width, width // 2, width // 4), (3, 3), size.dropout)
        self.out = nn.Conv1d(width // 4, 1, 1)

    def forward(self, signals: Tensor, seen: Tensor) -> Sensed:
        x = self.attention(self.encoder(signals[:, : self.inputs]).transpose(1, 2))
        wave = self.out(self.decoder(self.recurrent(x)[0].transpose(1, 2)))[:, 0] * seen
        return Sensed(wave, torch.sqrt((wave * wave).mean(1, keepdim=True) + 1e-4))
