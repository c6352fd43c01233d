"""Tables that read well in a terminal and paste into the docs."""

from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """A control character in a user's text would be a command to the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
