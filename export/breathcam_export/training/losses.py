"""What training minimises."""

import torch
from torch import Tensor
from torch.nn import functional

from breathcam.features.series import RECENT, STEPS
from breathcam_export.networks.fused import BIN, LOG_RATES, Estimate, read_rate
from breathcam_export.networks.pooling import HEADS, POSITION, Pooled, placed, unit

Batch = dict[str, Tensor]

LABELS = ("wave", "clear", "states", "rate", "present", "pattern")
TRUTH_SHARE = 0.94  # the paper's alpha
EMPTY_WEIGHT = 2.0  # a rate for an empty room is the worse mistake
# A reading takes its samples, and the tracker its evidence, from the newest steps alone.
NEWEST = 0.8 + 5 * torch.exp(-torch.arange(RECENT - 1, -1, -1) / 5)


def explained(signals: Tensor, wave: Tensor, clear: Tensor) -> Tensor:
    """The share of each signal that a breathing curve explains, at any phase."""
    speed = torch.diff(wave, prepend=wave[:, :1])
    basis = unit(torch.stack([wave, speed], 1) * clear[:, None])
    return ((unit(signals * clear[:, None]) @ basis.transpose(1, 2)) ** 2).sum(2)


def follow(batch: Batch, pooled: Pooled) -> Batch:
    """Of two people, take the labels of the one whom pooling follows, so that it never blends.

    `found` is whether pooling shows that person at all. If it shows only noise or a curtain,
    the right answer is that nobody is seen, whoever may be in the room. But someone who is
    `known`, by the series that showed them, is in a pause however long it has lasted.
    """
    signals, wave, clear = _surrogates(pooled).detach(), batch["wave"], batch["clear"]
    fits = torch.stack(
        [
            torch.maximum(
                explained(signals, wave[:, i], clear[:, i]),
                explained(*(part[..., -RECENT:] for part in (signals, wave[:, i], clear[:, i]))),
            ).amax(1)
            for i in (0, 1)
        ]
    )
    fit, chosen = fits.max(0)
    rows = torch.arange(len(chosen), device=chosen.device)
    labels = {key: batch[key][rows, chosen] for key in LABELS}
    found, followed = ((fit - 0.12) / 0.14).clamp(0, 1), batch["traits"][..., 6:].sum((1, 2)) > 0
    return labels | {"found": found, "known": torch.maximum(found, followed)}


def _surrogates(pooled: Pooled) -> Tensor:
    return pooled.signals[:, : 3 * HEADS, :STEPS]


def pooling_loss(pooled: Pooled, truth: Batch) -> Tensor:
    return attention_loss(pooled.views, pooled.scores, _surrogates(pooled), truth)


def attention_loss(candidates: Tensor, scores: Tensor, results: Tensor, truth: Batch) -> Tensor:
    """Guides the scores directly, which is much faster than waiting for the rate's gradient."""
    wave, clear = truth["wave"], truth["clear"]
    with torch.no_grad():
        fit = explained(candidates, wave, clear)
        wanted = fit**3 / ((fit**3).sum(1, keepdim=True) + 1e-9)
        weight = (3 * fit.amax(1)).clamp(max=1)
    choice = -(wanted[:, None] * scores.log_softmax(2)).sum(2).mean(1)
    result = explained(results, wave, clear).mean(1)
    return (0.3 * weight * choice - 2 * result).mean()


def wave_loss(wave: Tensor, target: Tensor, clear: Tensor) -> Tensor:
    """Whichever way up fits better: a cell does not know which way is in."""
    usual_step = target.diff().std(1, keepdim=True) + 0.2
    weight = clear * placed(NEWEST, wave.device)

    def misfit(error: Tensor) -> Tensor:
        # An error in the slope is a ripple, which shows most on slow breaths.
        errors = torch.stack([error, 0.5 * error.diff(prepend=error[:, :1]) / usual_step])
        return (functional.smooth_l1_loss(errors, 0 * errors, reduction="none") * weight).sum(0)

    return torch.minimum(misfit(wave - target).mean(1), misfit(wave + target).mean(1)).mean()


def rate_loss(logits: Tensor, rate: Tensor) -> Tensor:
    gaps = placed(LOG_RATES, rate.device) - rate.log()[:, None]
    bins = (-0.5 * (gaps / (0.6 * BIN)) ** 2).softmax(1)
    return functional.cross_entropy(logits, bins, reduction="none")


def truth_loss(estimate: Estimate, truth: Batch) -> Tensor:
    found = truth["found"]
    present = truth["present"] * found
    log_rate = truth["rate"].log()
    rate = rate_loss(estimate.rates, truth["rate"])

    guess, confidence = read_rate(estimate.rates.detach())
    error = (guess.log() - log_rate).abs().clamp(max=0.3)
    spread = (error * (-estimate.spread).exp() + estimate.spread) * confidence  # Laplace
    weight = EMPTY_WEIGHT + (1 - EMPTY_WEIGHT) * present
    wave = truth["wave"][:, -RECENT:] * found[:, None]
    states = truth["states"] * torch.stack([found, truth.get("known", found)], 1)[..., None]
    any_rate = -estimate.rates.log_softmax(1).mean(1)  # so that an empty room has no confidence
    bce = functional.binary_cross_entropy_with_logits
    return (
        3 * wave_loss(estimate.wave, wave, truth["clear"][:, -RECENT:])
        + 3 * bce(estimate.states, states, placed(NEWEST, wave.device))
        + (0.5 * (rate + 0.2 * spread) * present + 0.05 * any_rate * (1 - present)).mean()
        + 1.5 * bce(estimate.presence, present, weight)
    )


def imitation_loss(estimate: Estimate, teacher: Batch) -> Tensor:
    """The same terms, with the teacher's Monte Carlo answers in place of the truth."""
    presence = teacher["presence"]
    rate = functional.cross_entropy(estimate.rates, teacher["rates"], reduction="none")
    spread = functional.smooth_l1_loss(estimate.spread, teacher["spread"], reduction="none")
    bce = functional.binary_cross_entropy_with_logits
    return (
        3 * wave_loss(estimate.wave, teacher["wave"], torch.ones_like(estimate.wave))
        + 3 * bce(estimate.states, teacher["states"], placed(NEWEST, presence.device))
        + 0.5 * ((rate + spread) * presence).mean()
        + 1.5 * bce(estimate.presence, presence)
    )


def attention_maps(estimate: Estimate) -> Batch:
    return {name: unit((maps * maps).sum(1)) for name, maps in estimate.maps.items()}


def transfer_loss(estimate: Estimate, teacher: Batch) -> Tensor:
    """Attention transfer, over every level that both networks have."""
    own = attention_maps(estimate)
    gaps = [(own[name] - teacher[name]).norm(dim=1).mean() for name in own if name in teacher]
    return torch.stack(gaps).sum()


def pooling_transfer_loss(pooled: Pooled, teacher: Batch) -> Tensor:
    """Attention transfer over the series: where the teacher looks, and what it then sees. Unlike
    the truth, this also says where to look in an empty room or a pause."""
    choice = -(teacher["attention"] * pooled.scores.log_softmax(2)).sum(2).mean()
    shared = slice(teacher["signals"].shape[2] - STEPS, STEPS)  # the steps that both have seen
    own, taught = (unit(one[:, :POSITION, shared]) for one in (pooled.signals, teacher["signals"]))
    alike = (own * taught).sum(2)
    context = functional.mse_loss(pooled.context, teacher["context"])
    return 0.3 * choice - (alike * alike).mean() + 2 * context
