"""Too little has been seen."""

from breathcam.monitor.view import View

MODEL_S = 8  # the shortest window in training is 7 s
SEARCH_S = 20  # measured: by then made clips from 6 a minute up have a rate


def check(view: View, searching: bool = False) -> bool:
    """Too little to ask the model, or while `searching`, to say that nobody is there."""
    return view.seen_s < (SEARCH_S if searching else MODEL_S)
