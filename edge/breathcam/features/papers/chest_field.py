"""CliffPhys's front end: the flow and depth of a crop to the chest, at 36x36 and 20 fps."""

import numpy as np

from breathcam.features.cells.depth import DepthCells
from breathcam.features.cells.fine import FineStream
from breathcam.features.papers.chest import DEPTH, Chest, chest_in
from breathcam.features.papers.flow_field import FRAMES, SIDE, FlowField, GuessingStream
from breathcam.features.papers.watched import Watched
from breathcam.features.series import RECENT, Cells
from breathcam.features.stream import CellStream, Stream
from breathcam.frame import Array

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


class ChestField(FlowField):
    wary = True

    def _stream(self, sensor: str, shape: tuple[int, ...]) -> Stream:
        if sensor == "depth":
            return CellStream(DepthCells(shape), sensor, together=True)
        model = self._depth_model
        return Watched(GuessingStream(shape, model), shape) if model else FineStream(shape)

    def inputs(self, t: int, cells: Cells, within: Array) -> dict[str, Array]:
        chest, camera = chest_in(cells, within), self.streams.get("rgb")
        field = paint(chest)
        if isinstance(camera, Watched) and "depth" not in self.streams:
            assert isinstance(camera.own, GuessingStream)
            guessed = camera.own.depth.last(t, FRAMES)[0].reshape(field[DEPTH].shape)
            columns, rows = (crop(chest) * SIDE).astype(int).clip(0, SIDE - 1)
            field[DEPTH] = guessed[rows[:, None], columns]
        return {"field": field, "seen": cells.seen[-RECENT:], "traits": chest.traits}
