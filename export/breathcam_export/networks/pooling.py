"""Attention pooling: from a set of cell series to three surrogate breathing signals."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from breathcam.features.cells import RECENT, STEP_HZ, STEPS
from breathcam.features.shortlist import SHORTLIST, TRAITS

HEADS = 3
WIDTH = 48
BINS = 48  # of a 32 s spectrum: up to 90 a minute
CHANNELS = 3 * HEADS + 3
CONTEXT = 32
TICK_BIN = RECENT // STEP_HZ - 1  # 60 a minute
NEAR = 0.13  # of the picture


class Pooled(NamedTuple):
    signals: Tensor  # (B, CHANNELS, STEPS)
    context: Tensor  # (B, CONTEXT) what the set says as a whole, such as whether it is a body
    scores: Tensor  # (B, HEADS, N) logits
    views: Tensor  # (B, N, STEPS) the normalised series


def fourier(cycles_per_step: Tensor, steps: int) -> Tensor:
    """A DFT as a constant matrix, cosines and then sines, since TensorRT has no such operator."""
    angle = 2 * math.pi * torch.arange(steps)[:, None] * cycles_per_step
    return torch.cat([angle.cos(), angle.sin()], 1) / steps**0.5


def power(coefficients: Tensor) -> Tensor:
    squares = coefficients * coefficients
    half = squares.shape[-1] // 2
    return squares[..., :half] + squares[..., half:]


def leak() -> Tensor:
    """A kernel that integrates without drift or delay."""
    age = torch.arange(20, -21, -1).view(1, 1, -1)
    return torch.exp(-age.abs() / 6) * age.sign() / 4


def unit(x: Tensor, length: Tensor | float = 1.0) -> Tensor:
    return x * (length / ((x * x).sum(-1, keepdim=True) + 1e-6).sqrt())


class AttentionPooling(nn.Module):
    dft: Tensor
    leak: Tensor
    others: Tensor

    def __init__(self) -> None:
        super().__init__()
        dft = fourier(torch.arange(1, BINS + 1) / RECENT, RECENT)
        for name, constant in {
            "dft": dft,
            "leak": leak(),
            "others": 1 - torch.eye(SHORTLIST),
        }.items():
            self.register_buffer(name, constant, persistent=False)
        self.spectra = nn.Linear(4 * BINS, WIDTH)
        self.crowd = nn.Linear(4 * BINS, WIDTH, bias=False)
        self.traits = nn.Linear(TRAITS + 14, WIDTH, bias=False)
        self.mix = nn.Sequential(nn.Linear(3 * WIDTH, WIDTH), nn.ReLU())
        self.score = nn.Linear(WIDTH, HEADS)
        self.emphasis = nn.Parameter(torch.zeros(HEADS, BINS))
        self.summary = nn.Sequential(nn.Linear(2 * WIDTH + 3 * HEADS, CONTEXT), nn.Tanh())

    def forward(self, series: Tensor, damping: Tensor, traits: Tensor, steps: Tensor) -> Pooled:
        seen, calm = steps[:, :1], steps[:, 1:]
        count = seen.sum(2, keepdim=True) + 1
        # Two views of each series. Faint breathing may be coded only in keyframes, so one
        # keeps them; their error repeats like a rhythm, so the other turns them down.
        plain, size = self._normalise(series, seen, count, clip=4)
        calmed, _ = self._normalise(series * calm, seen, count, clip=2)
        parts = plain[..., :RECENT], plain[..., RECENT:], calmed[..., RECENT:]
        old, new, new_calm = (part @ self.dft for part in parts)

        beat = parts[1].abs() @ self.dft  # a clock's changes differ, but come on the second
        both = power(new_calm) + power(calmed[..., :RECENT] @ self.dft)
        powers = power(old), power(new), both / 2, power(beat)
        spectra = [(values + 1e-4).sqrt() for values in powers]
        ticking = spectra[3][..., TICK_BIN - 1 : TICK_BIN + 2].amax(2, keepdim=True) / 2
        peaks = [spectrum.amax(2, keepdim=True) / 4 for spectrum in spectra]
        spectrum = torch.cat(spectra, 2)
        shapes = [view.abs().sum(2, keepdim=True) / count for view in (plain, calmed)]
        near, far, order = self._agreement(torch.cat([old, new, new_calm], 2), traits[..., :2])
        described = [
            (4 * (traits[..., :2] - 0.5) ** 2) ** 2,
            traits[..., 2:],
            (size + 1e-4).log() / 3 + 1,
        ]
        described += [*peaks, *shapes, ticking, order, (size + 1e-4).sqrt() * 3]
        described += [damping.mean(2, keepdim=True) * 4]
        described += [near.sum(2, keepdim=True).sqrt(), far.sum(2, keepdim=True).sqrt()]
        described.append((count / STEPS).expand_as(size))
        own = self.spectra(spectrum) + self.crowd(spectrum.mean(1, keepdim=True))
        own = torch.relu(own + self.traits(torch.cat(described, 2)))
        neighbours = [links @ own / (links.sum(2, keepdim=True) + 0.5) for links in (near, far)]
        embedding = own + self.mix(torch.cat([own, *neighbours], 2))
        scores = self.score(embedding).transpose(1, 2)

        attention = scores.softmax(2)
        weights, agreement = self._align(attention, torch.cat([old, new], 2))
        first, second = (unit(weights @ view, count.sqrt()) for view in (plain, calmed))
        hidden = attention.mean(1, keepdim=True) @ damping
        hidden = torch.stack([hidden] * STEP_HZ, 3).flatten(2)
        position = torch.conv1d(first.reshape(-1, 1, STEPS), self.leak, padding=20)
        position = position.reshape(-1, HEADS, STEPS)
        signals = torch.cat([first, second, position, seen, calm * seen, 2 * hidden], 1)

        share = attention * agreement * agreement
        total = share.sum(2, keepdim=True)
        place = traits[..., :2]
        centre = share @ place / (total + 1e-4)
        scatter = (share @ (place * place) / (total + 1e-4) - centre * centre).sum(2)
        evidence = [(attention.mean(1, keepdim=True) @ embedding).flatten(1), embedding.mean(1)]
        evidence += [total.flatten(1), 10 * scatter, 4 * (agreement * agreement).mean(2)]
        return Pooled(signals, self.summary(torch.cat(evidence, 1)), scores, plain)

    @staticmethod
    def _normalise(x: Tensor, seen: Tensor, count: Tensor, clip: float) -> tuple[Tensor, Tensor]:
        size = x.abs().sum(2, keepdim=True) / count
        x = torch.tanh(x / (clip * size + 1e-5))
        return unit(x - seen * (x.sum(2, keepdim=True) / count), count.sqrt()), size

    def _agreement(self, coefficients: Tensor, places: Tensor) -> tuple[Tensor, ...]:
        """How alike each two series are, split by distance: a body is one compact region.

        The third result is whether neighbours agree in sign, as they do not under a flicker.
        """
        shape = unit(coefficients)
        signed = shape @ shape.transpose(1, 2) * self.others
        cubed = signed * signed * signed
        alike = cubed * signed + 1e-6
        x, y = (places[..., i : i + 1] - places[..., i : i + 1].transpose(1, 2) for i in (0, 1))
        closeness = torch.exp((x * x + y * y) * (-0.5 / NEAR**2))
        order = (cubed * closeness).sum(2, keepdim=True).tanh()
        return alike * closeness, alike * (1 - closeness) + 1e-6, order

    def _align(self, attention: Tensor, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Signed weights. Cells move in opposite directions, so a plain sum would cancel.

        Each head starts from its best series and twice weighs every series by its correlation
        with the result so far, at the frequencies where that result is strong.
        """
        weights = (attention >= attention.amax(2, keepdim=True)).float()
        columns = coefficients.transpose(1, 2)
        squares = columns * columns
        for _ in range(2):
            estimate = unit(weights @ coefficients)
            strength = power(estimate[..., : 2 * BINS]) + power(estimate[..., 2 * BINS :])
            focus = (strength + 1e-4).sqrt() * self.emphasis.exp()
            focus = torch.cat([focus] * 4, 2)
            norms = (focus @ squares) * (focus * estimate * estimate).sum(2, keepdim=True)
            agreement = (estimate * focus) @ columns / (norms + 1e-6).sqrt()
            weights = attention * agreement
        same_way = (agreement * agreement[:, :1]).sum(2, keepdim=True) >= 0
        return weights * (2 * same_way.float() - 1), agreement
