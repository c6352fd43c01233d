"""The tracker's episodes, and the choice of its thresholds."""

from itertools import islice

import numpy as np

from breathcam_export.episodes.generator import Wanted, episode
from breathcam_export.tracker import tune
from breathcam_export.tracker.fit import Tracks
from breathcam_export.tracker.labels import COLUMNS


def test_a_seed_and_a_number_give_the_same_episode_and_another_seed_does_not():
    def drawn(seed):
        script, frames = episode(seed, 5, wanted=Wanted("depth"))
        return script.tags, [frame.image.tobytes() for frame in islice(frames, 3)]

    assert drawn(1) == drawn(1) != drawn(2)


def test_every_kind_of_scene_occurs():
    kinds = {tag for number in range(500) for tag in episode(0, number)[0].tags}
    wanted = "lifted covered hand several visitor mobile draught projector lamp_bands limb starved"
    assert kinds >= {*wanted.split(), "recoded", "slow_frames", "hiccups", "settles", "viewer"}


def test_the_threshold_of_a_pause_lies_between_the_false_and_the_true():
    def track(pauses, sure):
        labels, belief = np.zeros((40, len(COLUMNS))), np.zeros((40, len(COLUMNS) - 1))
        labels[:, COLUMNS.index("there")] = 1
        labels[15:, COLUMNS.index("paused_10")] = labels[20:, tune.ALARM] = pauses
        belief[20:, tune.ALARM] = sure
        return np.ones((40, 2)), labels, belief

    numbers, labels, beliefs = zip(*[track(True, 0.8)] * 9, *[track(False, 0.55)] * 9)
    chosen, scores = tune.pick(Tracks(["known", "known_noise"], numbers, labels), beliefs)
    assert 0.55 <= chosen.pause < 0.8 and scores["pauses_missed"] == scores["false_alarms"] == 0
