"""Training on a GPU. Networks visit it, and are saved and exported from the CPU."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from breathcam.errors import InputError

Step = Callable[[dict[str, Tensor]], None]

WARM_UP = 3  # steps, in which the optimiser and cuDNN allocate what they keep


def check() -> None:
    if not torch.cuda.is_available():
        raise InputError("PyTorch finds no GPU; install its CUDA build, or leave out --gpu")


@contextmanager
def visiting(device: str, *networks: nn.Module) -> Iterator[None]:
    try:
        for network in networks:
            network.to(device)
        yield
    finally:
        for network in networks:
            network.cpu()


class Replayed:
    """A step as one CUDA graph. Its kernels are so many and so small that starting them one by one
    takes longer than running them."""

    def __init__(self, step: Step) -> None:
        self._step, self._steps = step, 0
        self._graph, self._stream = torch.cuda.CUDAGraph(), torch.cuda.Stream()
        self._batch: dict[str, Tensor] = {}

    def __call__(self, batch: dict[str, Tensor]) -> None:
        self._steps += 1
        if self._steps <= WARM_UP:
            self._stream.wait_stream(torch.cuda.current_stream())
            with torch.cuda.stream(self._stream):
                self._step(batch)
            torch.cuda.synchronize()
            return
        if not self._batch:
            self._batch = batch
            with torch.cuda.graph(self._graph, stream=self._stream):
                self._step(batch)
        for key, values in batch.items():
            self._batch[key].copy_(values)
        self._graph.replay()
