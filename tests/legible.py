"""What is wrong with a figure's text, judged by the boxes of all that is drawn."""

import itertools
from unittest import mock

from matplotlib.text import Text


def faults(figure):
    """Each text that is below 7 pt, leaves the figure or overlaps another."""
    boxes, draw = {}, Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = text.get_window_extent(renderer)

    figure.draw_without_rendering()
    with mock.patch.object(Text, "draw", recording):
        figure.set_layout_engine("none")
        figure.canvas.draw()
    assert boxes
    page = figure.bbox.padded(0.5)
    found = [f"small: {text.get_text()}" for text in boxes if text.get_fontsize() < 7]
    found += [
        f"clipped: {text.get_text()}"
        for text, box in boxes.items()
        if not (page.contains(*box.min) and page.contains(*box.max))
    ]
    return found + [
        f"overlap: {a.get_text()} | {b.get_text()}"
        for a, b in itertools.combinations(boxes, 2)
        if boxes[a].padded(-0.25).overlaps(boxes[b].padded(-0.25))
    ]
