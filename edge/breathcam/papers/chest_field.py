"""CliffPhys's front end: the flow and depth of a crop to the chest, at 36x36 and 20 fps."""

import numpy as np

from breathcam.features.cell_stream import CellStream, Stream
from breathcam.features.cells.depth import DepthCells
from breathcam.features.cells.fine import FineStream
from breathcam.features.flow import shrink
from breathcam.features.front_ends import AuxiliaryModels, FrontEnd
from breathcam.features.series import RECENT, STEP_HZ, Cells, History
from breathcam.frame import Array
from breathcam.papers.chest import DEPTH, Chest, chest_in
from breathcam.papers.depth_model import DepthModel

SIDE = 36
FIELD_HZ = 20
FRAMES = RECENT // STEP_HZ * FIELD_HZ
MARGIN = 0.03  # of the picture, around the chest's cells
USUAL = 0.3  # the field's mean size, before it is squeezed


def crop(chest: Chest) -> Array:
    """The x of the field's columns and the y of its rows, in the picture."""
    places = chest.places[chest.rows] if len(chest.rows) else chest.places
    return np.linspace(places.min(0) - MARGIN, places.max(0) + MARGIN, SIDE, dtype=np.float32).T


def paint(chest: Chest) -> Array:
    """The change of depth, and the flow across and down, spread from the cells over the crop."""
    rows = chest.rows
    series, places, directions = chest.series[rows], chest.places[rows], chest.directions[rows]
    across, down = (
        np.exp(-np.square((line[:, None] - at) / (np.ptp(line) / 4)))
        for line, at in zip(crop(chest), places.T)
    )
    spread = down[:, None] * across
    spread /= spread.mean((0, 1)) / USUAL
    field = np.stack([spread * (directions == part) @ series for part in range(3)])
    return np.tanh(field, dtype=np.float32).repeat(FRAMES // RECENT, 3)


class GuessingStream(FineStream):
    """A camera's stream, with depth guessed from its pictures."""

    def __init__(self, shape: tuple[int, ...], model: DepthModel) -> None:
        super().__init__(shape)
        self.depth = History(np.empty((SIDE * SIDE, 0)), FRAMES + 2 * FIELD_HZ, FIELD_HZ)
        self._model = model
        self._last: tuple[float, Array] | None = None

    def push(self, image: Array, t: float) -> None:
        super().push(image, t)
        if self._last and t - self._last[0] < 1 / STEP_HZ:  # such models are slow
            return
        nearness = shrink(self._model.nearness(image), (SIDE, SIDE)).ravel()
        if self._last:
            self.depth.add(self._last[0], t, np.tanh(100 * (self._last[1] - nearness)))
        self._last = t, nearness


class ChestField(FrontEnd):
    sensors = ("rgb", "depth")
    aid = "depth_model"

    def __init__(self, aids: AuxiliaryModels) -> None:
        super().__init__(aids)
        self._depth_model = DepthModel(aids.depth_model) if aids.depth_model else None
        self.colour = bool(self._depth_model)

    def _stream(self, sensor: str, shape: tuple[int, ...]) -> Stream:
        if sensor == "depth":
            return CellStream(DepthCells(shape), sensor, together=True)
        model = self._depth_model
        return GuessingStream(shape, model) if model else FineStream(shape)

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        chest, camera = chest_in(cells, within), self.streams.get("rgb")
        field = paint(chest)
        if isinstance(camera, GuessingStream) and "depth" not in self.streams:
            guessed = camera.depth.last(t, FRAMES)[0].reshape(field[DEPTH].shape)
            columns, rows = (crop(chest) * SIDE).astype(int).clip(0, SIDE - 1)
            field[DEPTH] = guessed[rows[:, None], columns]
        return {"field": field, "seen": cells.seen[-RECENT:], "traits": chest.traits}
