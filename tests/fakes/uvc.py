"""USB cameras as the kernel's uvcvideo shows them."""

import errno
import struct
import time

import cv2
import numpy as np

BUFFER_BYTES = 2**21
QUERYCAP, G_FMT, S_FMT, REQBUFS, QUERYBUF, QBUF, DQBUF = 0, 4, 5, 8, 9, 15, 17
STREAMON, STREAMOFF, G_PARM, S_PARM, G_CTRL, S_CTRL, QUERYCTRL = 18, 19, 21, 22, 27, 28, 36
AUTO_WHITE, AUTO_EXPOSURE, AUTO_FOCUS = 0x98090C, 0x9A0901, 0x9A090C
CAN_STREAM = 0x04000001


def fail(number):
    raise OSError(number, errno.errorcode[number])


class Uvc:
    """`film(width, height)` yields each frame's time and picture, and then it is unplugged.
    Offsets are those of linux/videodev2.h on a 64-bit machine."""

    def __init__(self, modes, film, controls=None):
        self.modes, self.film, self.mode = modes, film, modes[0]
        self.controls, self.changes, self.t = dict(controls or {}), [], 0

    def opened(self, memory):
        self.memory, self.queue, self.frames = memory, [], None

    def ioctl(self, request, data):
        number = request & 0xFF
        if number == QUERYCAP:
            struct.pack_into("II", data, 84, CAN_STREAM, CAN_STREAM)
        elif number in (G_FMT, S_FMT):
            self._format(data, number == S_FMT)
        elif number == QUERYBUF:
            struct.pack_into("QI", data, 64, data[0] * BUFFER_BYTES, BUFFER_BYTES)
        elif number == QBUF:
            self.queue.append(data[0])
        elif number == DQBUF:
            self._deliver(data)
        elif number == STREAMON:
            self.frames = self.film(*self.mode[1:])
        elif number == STREAMOFF:
            self.queue, self.frames = [], None
        elif number in (G_PARM, S_PARM):
            struct.pack_into("II", data, 12, 1, 15)
        elif number in (G_CTRL, S_CTRL, QUERYCTRL):
            self._control(number, data)
        elif number != REQBUFS:
            fail(errno.ENOTTY)

    def _format(self, data, setting):
        """A format that it lacks is no error: it answers with the nearest that it has."""
        if setting:
            width, height, code = struct.unpack_from("II4s", data, 8)
            if self.frames:
                fail(errno.EBUSY)
            own = [mode for mode in self.modes if mode[0] == code.decode()] or self.modes
            self.mode = min(own, key=lambda mode: abs(mode[1] - width) + abs(mode[2] - height))
        code, width, height = self.mode
        size = 2 * width * height
        struct.pack_into("II4sIII", data, 8, width, height, code.encode(), 1, 2 * width, size)

    def _control(self, number, data):
        key, value = struct.unpack_from("Ii", data)
        if key not in self.controls:
            fail(errno.EINVAL)
        if number == QUERYCTRL:
            struct.pack_into("ii", data, 40, 0, 3 if key == AUTO_EXPOSURE else 1)
        elif number == G_CTRL:
            struct.pack_into("i", data, 4, self.controls[key])
        elif value != self.controls[key]:
            self.controls[key] = value
            self.changes.append((self.t, key, value))

    def _deliver(self, data):
        self.t, picture = next(self.frames or iter(()), None) or fail(errno.ENODEV)
        index, payload = self.queue.pop(0), encode(self.mode[0], picture)
        self.memory.seek(index * BUFFER_BYTES)
        self.memory.write(payload)
        struct.pack_into("IIII", data, 0, index, 1, len(payload), 0)
        struct.pack_into("qq", data, 24, *divmod(round(1e6 * (5 + self.t)), 10**6))
        struct.pack_into("QI", data, 64, index * BUFFER_BYTES, BUFFER_BYTES)


def encode(code, picture):
    if picture.dtype == np.uint16:
        return picture.astype("<u2").tobytes()
    if code == "MJPG":
        return cv2.imencode(".jpg", picture)[1].tobytes()
    colour = picture if picture.ndim == 3 else cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)
    return cv2.cvtColor(colour, cv2.COLOR_BGR2YUV_YUY2).tobytes()


def webcam(film, formats=("YUYV", "MJPG"), focus=1):
    modes = [(code, *size) for code in formats for size in ((320, 240), (640, 480))]
    return Uvc(modes, film, {AUTO_WHITE: 1, AUTO_EXPOSURE: 3, AUTO_FOCUS: focus})


def tc001(film):
    """Its picture for the eye, and under it the temperatures in 1/64 K, in steps of 4."""

    def both(width, height):
        for t, centikelvin in film(256, 192):
            counts = 4 * np.rint(centikelvin * 0.16).astype(np.uint16)
            yield t, np.concatenate([np.full_like(counts, 0x8080), counts])[:height]

    return Uvc([("YUYV", 256, 192), ("YUYV", 256, 384)], both)


def in_real_time(frames):
    """Like a camera, it skips the frames that nobody was ready for."""

    def film(width, height):
        began = time.monotonic()
        for frame in frames:
            if (early_s := began + frame.t - time.monotonic()) > -0.2:
                time.sleep(max(0, early_s))
                yield frame.t, cv2.resize(frame.image, (width, height))

    return film
