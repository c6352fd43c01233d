"""Depth guessed from one picture, by an ONNX model of the user's such as MiDaS."""

from pathlib import Path

import cv2
import numpy as np

from breathcam.errors import InputError, reason
from breathcam.frame import Array
from breathcam.inference.onnxruntime import open_session
from breathcam.text.files import read_bytes

MAX_BYTES = 2**31
FREE_SIDE = 224  # where the model takes any size; a multiple of both 14 and 32
MEAN, DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)  # ImageNet's


class DepthModel:
    def __init__(self, path: Path) -> None:
        data = read_bytes(path, MAX_BYTES)
        try:
            self._session = open_session(data)
            (given,) = self._session.get_inputs()
            self._name = given.name
            self._size = [
                side if isinstance(side, int) else FREE_SIDE for side in given.shape[:1:-1]
            ]
            self.nearness(np.zeros((16, 16), np.uint8))
        except Exception as error:  # onnxruntime's exceptions share no narrower base
            raise InputError(
                f"{path} is not a depth model ({reason(error)[:80]}); give an ONNX file that "
                "takes one picture as (1, 3, H, W) and gives its inverse depth"
            ) from error

    def nearness(self, image: Array) -> Array:
        """Inverse depth as a multiple of its mean, since such models know no scale."""
        rgb = cv2.resize(image, self._size, interpolation=cv2.INTER_AREA)
        rgb = rgb if rgb.ndim == 3 else cv2.cvtColor(rgb, cv2.COLOR_GRAY2RGB)
        batch = ((rgb / np.float32(255) - MEAN) / DEVIATION).transpose(2, 0, 1)[None]
        guess = self._session.run(None, {self._name: batch})[0]
        guess = np.nan_to_num(guess.reshape(guess.shape[-2:]).astype(np.float32))
        return guess / (np.abs(guess).mean() + 1e-9)
