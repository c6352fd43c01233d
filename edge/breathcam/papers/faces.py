"""Skin, and where the face is: by OpenCV's cascade, by its skin, or by a user's detector."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from breathcam.errors import InputError
from breathcam.frame import Array

# From a colour picture to boxes: x, y, width and height in pixels.
Detector = Callable[[Array], Array]

CASCADE, SYSTEM_CASCADES = "haarcascade_frontalface_default.xml", "/usr/share/opencv4/haarcascades"
FACE_SHARE = (0.004, 0.15)  # of the picture


def skin_mask(rgb: Array) -> Array:
    """1 where either colour space says skin. Cr and Cb are those of Chai and Ngan (1999)."""
    chroma = cv2.inRange(cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb), (0, 133, 77), (255, 173, 127))
    hue = cv2.inRange(cv2.cvtColor(rgb, cv2.COLOR_RGB2HSV), (0, 58, 40), (25, 173, 255))
    mask = (cv2.GaussianBlur(chroma | hue, (0, 0), 1) > 127).astype(np.uint8)
    return cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))


def by_skin(rgb: Array) -> Array:
    """Patches of skin with a face's size and shape, and room for a chest below."""
    height, width = rgb.shape[:2]
    patches = cv2.connectedComponentsWithStats(skin_mask(rgb))[2][1:]
    x, y, w, h, area = patches.T
    sized = (area > FACE_SHARE[0] * width * height) & (area < FACE_SHARE[1] * width * height)
    oval = (h > 0.9 * w) & (h < 2 * w) & (area > 0.6 * w * h) & (area < 0.92 * w * h)
    return patches[sized & oval & (x > 0) & (x + w < width) & (y + 1.5 * h < height), :4]


def load_detector(path: Path | None) -> Detector:
    if path is None:
        return _built_in()
    if not path.is_file():
        raise InputError(f"there is no face model {path}; check the path")
    try:
        detector = _haar(path) if path.suffix.lower() == ".xml" else _yunet(path)
        detector(np.zeros((120, 160, 3), np.uint8))
    except (cv2.error, SystemError) as error:
        raise InputError(
            f"this OpenCV cannot run {path}; give a YuNet .onnx file or a Haar cascade's .xml"
        ) from error
    return detector


def _built_in() -> Detector:
    """The paper's cascade, which needs no colour. OpenCV 5 has it only in its contrib build."""
    wheel = getattr(getattr(cv2, "data", None), "haarcascades", SYSTEM_CASCADES)
    paths = (Path(folder, CASCADE) for folder in (wheel, SYSTEM_CASCADES))
    path = next((path for path in paths if path.is_file()), None)
    if path is None or not hasattr(cv2, "CascadeClassifier"):
        return by_skin
    cascade = _haar(path)
    return lambda rgb: faces if len(faces := cascade(rgb)) else by_skin(rgb)


def _yunet(path: Path) -> Detector:
    net = cv2.FaceDetectorYN.create(str(path), "", (320, 320), 0.7)

    def detect(rgb: Array) -> Array:
        net.setInputSize(rgb.shape[1::-1])
        faces = net.detect(cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR))[1]
        return np.empty((0, 4)) if faces is None else faces[:, :4]

    return detect


def _haar(path: Path) -> Detector:
    if not hasattr(cv2, "CascadeClassifier"):
        raise InputError(f"OpenCV {cv2.__version__} has no Haar cascades; give a YuNet .onnx file")
    cascade = cv2.CascadeClassifier(str(path))
    return lambda rgb: np.reshape(
        cascade.detectMultiScale(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), 1.1, 4), (-1, 4)
    )
