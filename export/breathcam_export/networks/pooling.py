"""Attention pooling: from a set of cell series to three surrogate breathing signals.

On a CPU each operator costs more to start than to run, so like tensors go through it together.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from breathcam.features.cells.shortlist import SHORTLIST
from breathcam.features.series import RECENT, STEP_HZ, STEPS

HEADS = 3
BINS = 48  # of a 32 s spectrum: up to 90 a minute
CHANNELS = 3 * HEADS + 3
POSITION = 2 * HEADS  # the first of the channels that hold a curve, and not its speed
CONTEXT = 32
TICK = 3 * BINS + RECENT // STEP_HZ - 1  # 60 a minute, in the last of a series' four spectra
MEMORY = 16  # steps, of the running position
NEAR = 0.13  # of the picture


class Pooled(NamedTuple):
    signals: Tensor  # (B, CHANNELS, STEPS), and then any running position
    context: Tensor  # (B, CONTEXT) what the set says as a whole, such as whether it is a body
    scores: Tensor  # (B, HEADS, N) logits
    views: Tensor  # (B, N, STEPS) the normalised series


def fourier(cycles_per_step: Tensor, steps: int) -> Tensor:
    """A DFT as a constant matrix, cosines and then sines, since TensorRT has no such operator."""
    angle = 2 * math.pi * torch.arange(steps)[:, None] * cycles_per_step
    return torch.cat([angle.cos(), angle.sin()], 1) / steps**0.5


def power(coefficients: Tensor) -> Tensor:
    cosines, sines = (coefficients * coefficients).split(int(coefficients.shape[-1]) // 2, -1)
    return cosines + sines


def scaled(layer: Any, *parts: tuple[Tensor, float]) -> Tensor:
    """A linear layer on parts that each have a gain. The exporter folds those into its weights."""
    gains = _gains(tuple(gain for part, gain in parts for _ in range(part.shape[-1])))
    joined = torch.cat([part for part, _ in parts], -1)
    return functional.linear(joined, layer.weight * placed(gains, joined.device), layer.bias)


@cache
def _gains(values: tuple[float, ...]) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32))


@cache
def placed(constant: Tensor, device: torch.device) -> Tensor:
    """Copied once, since a CUDA graph cannot copy from the CPU."""
    return constant if constant.device == device else constant.to(device)


def leak() -> Tensor:
    """A kernel that integrates without drift or delay."""
    age = torch.arange(20, -21, -1).view(1, 1, -1)
    return torch.exp(-age.abs() / 6) * age.sign() / 4


def running_leak() -> Tensor:
    """One that needs no later steps. The newest have none, so there `leak` gives only half a sum,
    and a waveform that is drawn from it overshoots just where each reading takes its samples."""
    return torch.exp(-torch.arange(4 * MEMORY - 1, -1, -1) / MEMORY).view(1, 1, -1)


def unit(x: Tensor, length: Tensor | None = None) -> Tensor:
    norm = ((x * x).sum(-1, keepdim=True) + 1e-6).sqrt()
    return x / norm if length is None else x * (length / norm)


class AttentionPooling(nn.Module):
    dft: Tensor
    leak: Tensor
    running_leak: Tensor
    others: Tensor
    clips: Tensor

    def __init__(self, traits: int, width: int, rounds: int, running: bool) -> None:
        super().__init__()
        self.running = running
        dft = fourier(torch.arange(1, BINS + 1) / RECENT, RECENT)
        for name, constant in {
            "dft": dft,
            "leak": leak().repeat(HEADS, 1, 1),
            "running_leak": running_leak(),
            "others": 1 - torch.eye(SHORTLIST),
            "clips": torch.tensor([4.0, 2.0]).view(2, 1, 1),
        }.items():
            self.register_buffer(name, constant, persistent=False)
        self.spectra = nn.Linear(4 * BINS, width)
        self.crowd = nn.Linear(4 * BINS, width, bias=False)
        self.traits = nn.Linear(traits + 14, width, bias=False)
        self.mix = nn.Sequential(nn.Linear(3 * width, width), nn.ReLU())
        self.more = nn.ModuleList(
            nn.Sequential(nn.Linear(4 * width, width), nn.ReLU()) for _ in range(rounds - 1)
        )
        self.score = nn.Linear(width, HEADS)
        self.emphasis = nn.Parameter(torch.zeros(HEADS, BINS))
        self.summary = nn.Sequential(nn.Linear(2 * width + 3 * HEADS, CONTEXT), nn.Tanh())

    def forward(self, series: Tensor, damping: Tensor, traits: Tensor, steps: Tensor) -> Pooled:
        seen, calm = steps.split(1, 1)
        count = seen.sum(2, keepdim=True) + 1
        place, given = traits.split([2, int(traits.shape[2]) - 2], 2)
        # Two views of each series. Faint breathing may be coded only in keyframes, so one
        # keeps them; their error repeats like a rhythm, so the other turns them down.
        counts = count[:, None]
        views, size = self._normalise(torch.stack([series, series * calm], 1), seen, counts)
        plain, calmed = views.unbind(1)
        # The cosines and sines of the older 32 s, and then of the newer.
        coefficients, calm_coefficients = (
            (view.reshape(-1, RECENT) @ self.dft).reshape(-1, SHORTLIST, 4 * BINS)
            for view in (plain, calmed)
        )
        old, new = _powers(coefficients)
        calm_old, calm_new = _powers(calm_coefficients)
        beat = plain[..., RECENT:].abs() @ self.dft  # a clock's changes differ, but come on time
        spectrum = (torch.cat([old, new, (calm_old + calm_new) / 2, power(beat)], 2) + 1e-4).sqrt()

        compared = torch.cat([coefficients, calm_coefficients[..., 2 * BINS :]], 2)
        links, order = self._agreement(compared, place)
        linked = links.sum(3, keepdim=True)
        size = size[:, 0] + 1e-4
        described = scaled(
            self.traits,
            ((place - 0.5) ** 4, 16),
            (given, 1),
            (size.log() + 3, 1 / 3),
            (spectrum.reshape(-1, SHORTLIST, 4, BINS).amax(3), 1 / 4),
            (views.abs().sum(3).transpose(1, 2) / count, 1),
            (spectrum[..., TICK - 1 : TICK + 2].amax(2, keepdim=True), 1 / 2),
            (order, 1),
            (size.sqrt(), 3),
            (damping.mean(2, keepdim=True), 4),
            (_side_by_side(linked.sqrt()), 1),
            (count + torch.zeros(SHORTLIST, 1, device=count.device), 1 / STEPS),
        )
        crowd = self.crowd(spectrum.mean(1, keepdim=True))
        own = torch.relu(self.spectra(spectrum) + crowd + described)
        neighbours = _side_by_side(links @ own[:, None] / (linked + 0.5))
        embedding = own + self.mix(torch.cat([own, neighbours], 2))
        for mix in self.more:
            neighbours = _side_by_side(links @ embedding[:, None] / (linked + 0.5))
            lead = embedding.amax(1, keepdim=True) - embedding
            embedding = embedding + mix(torch.cat([embedding, neighbours, lead], 2) / 2)
        scores = self.score(embedding).transpose(1, 2)

        attention = scores.softmax(2)
        weights, agreement = self._align(attention, coefficients, old + new)
        sums = unit(weights[:, None] @ views, counts.sqrt()).reshape(-1, 2 * HEADS, STEPS)
        position = torch.conv1d(sums[:, :HEADS], self.leak, padding=20, groups=HEADS)
        heed = attention.mean(1, keepdim=True)
        hidden = torch.stack([2 * (heed @ damping)] * STEP_HZ, 3).reshape(-1, 1, STEPS)
        channels = [sums, position, seen, calm * seen, hidden]
        if self.running:
            speed = functional.pad(sums[:, :HEADS].sum(1, keepdim=True), (4 * MEMORY - 1, 0))
            channels.append(unit(torch.conv1d(speed, self.running_leak), count.sqrt()))

        fit = agreement * agreement
        share = attention * fit
        total = share.sum(2, keepdim=True)
        share = share / (total + 1e-4)
        centre = share @ place
        context = scaled(
            self.summary[0],
            ((heed @ embedding).flatten(1), 1),
            (embedding.mean(1), 1),
            (total.flatten(1), 1),
            ((share @ (place * place) - centre * centre).sum(2), 10),
            (fit.mean(2), 4),
        )
        return Pooled(torch.cat(channels, 1), context.tanh(), scores, plain)

    def _normalise(self, x: Tensor, seen: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
        size = x.abs().sum(3, keepdim=True) / count
        x = torch.tanh(x / (self.clips * size + 1e-5))
        return unit(x - seen[:, None] * (x.sum(3, keepdim=True) / count), count.sqrt()), size

    def _agreement(self, coefficients: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """How alike each two series are, if near and if far: a body is one compact region.

        The second result is whether neighbours agree in sign, as they do not under a flicker.
        """
        shape = unit(coefficients)
        signed = shape @ shape.transpose(1, 2) * self.others
        cubed = signed * signed * signed
        alike = cubed * signed + 1e-6
        x, y = (axis - axis.transpose(1, 2) for axis in places.split(1, 2))
        closeness = torch.exp((x * x + y * y) * (-0.5 / NEAR**2))
        order = (cubed * closeness).sum(2, keepdim=True).tanh()
        near = alike * closeness
        return torch.stack([near, alike - near + 1e-6], 1), order

    def _align(
        self, attention: Tensor, coefficients: Tensor, powers: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Signed weights. Cells move in opposite directions, so a plain sum would cancel.

        Each head starts from its best series and twice weighs every series by its correlation
        with the result so far, at the frequencies where that result is strong.
        """
        weights = (attention >= attention.amax(2, keepdim=True)).float()
        for _ in range(2):
            estimate = unit(weights @ coefficients)
            strength = (estimate * estimate).reshape(-1, HEADS, 4, BINS).sum(2)
            focus = (strength + 1e-4).sqrt() * self.emphasis.exp()
            norms = (focus @ powers.transpose(1, 2)) * (focus * strength).sum(2, keepdim=True)
            agreement = (estimate * torch.cat([focus] * 4, 2)) @ coefficients.transpose(1, 2)
            agreement = agreement / (norms + 1e-6).sqrt()
            weights = attention * agreement
        same_way = (agreement * agreement[:, :1]).sum(2, keepdim=True) >= 0
        return weights * (2 * same_way.float() - 1), agreement


def _side_by_side(pair: Tensor) -> Tensor:
    """From (B, 2, N, K) to (B, N, 2K)."""
    return pair.transpose(1, 2).reshape(-1, SHORTLIST, 2 * int(pair.shape[3]))


def _powers(coefficients: Tensor) -> tuple[Tensor, Tensor]:
    squares = (coefficients * coefficients).split(BINS, 2)
    return squares[0] + squares[1], squares[2] + squares[3]
