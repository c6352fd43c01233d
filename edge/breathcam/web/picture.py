"""A frame as a JPEG that a person can aim by."""

import cv2
import numpy as np

from breathcam.frame import Array, Frame

PICTURE_WIDTH = 640


def viewable(frame: Frame) -> Array:
    """Grey, or in OpenCV's order of colours."""
    image = frame.image
    if frame.sensor != "rgb":
        low, high = np.percentile(image[image > 0], (1, 99)) if image.any() else (0, 1)
        grey = np.clip((image - low) * 255 / max(high - low, 1), 0, 255).astype(np.uint8)
        image = cv2.applyColorMap(grey, cv2.COLORMAP_INFERNO)
    elif image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    return image


def jpeg(frame: Frame) -> bytes:
    image = viewable(frame)
    scale = PICTURE_WIDTH / max(image.shape[:2])
    size = max(1, round(image.shape[1] * scale)), max(1, round(image.shape[0] * scale))
    return cv2.imencode(".jpg", cv2.resize(image, size))[1].tobytes()
