"""Finding lettering that runs into other lettering, into another panel, or off the figure."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from matplotlib.transforms import Bbox


def collisions(figure):
    """Each fault in words. The texts are those that a drawing of the figure really draws."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            # An annotation's own extent would include its arrow.
            drawn[text] = Text.get_window_extent(text, renderer).padded(-0.5)

    canvas = FigureCanvasAgg(figure)
    Text.draw = record
    try:
        canvas.draw()
    finally:
        Text.draw = draw
    assert drawn
    # The box of a slanted text is much larger than its letters.
    faults = [
        f"{a.get_text()!r} overlaps {b.get_text()!r}"
        for a, b in combinations(drawn, 2)
        if drawn[a].overlaps(drawn[b]) and not (a.get_rotation() % 90 or b.get_rotation() % 90)
    ]
    panels = [ax for top in figure.axes for ax in (top, *top.child_axes) if ax.name != "3d"]
    for text, box in drawn.items():
        if Bbox.union([box, figure.bbox]).bounds != figure.bbox.bounds:
            faults.append(f"{text.get_text()!r} leaves the figure")
        if text.get_size() < 5:
            faults.append(f"{text.get_text()!r} is too small to read")
        for ax in panels:
            is_own = text in (*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else ()))
            if not (is_own or text.get_rotation() % 90) and box.overlaps(ax.bbox):
                faults.append(f"{text.get_text()!r} lies on a panel")
    return faults
