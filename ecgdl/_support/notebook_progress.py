"""Progress in a notebook: one bar for each cell, which is redrawn in place. It needs no widget extension."""

import html
import math
import threading
from typing import Any, ClassVar

from rich.progress import Progress

_REDRAW_S = 0.5


class NotebookProgress(Progress):
    """Draws its first task as a bar, and names its newest other task beside it. It leaves nothing behind."""

    # The bar that is being drawn. One that starts meanwhile is a part of its work, and stays hidden.
    _drawn: ClassVar["NotebookProgress | None"] = None
    # The output of the last cell that had a bar, by that cell's number. Its later bars use it again.
    _outputs: ClassVar[dict[int, Any]] = {}

    def start(self) -> None:
        from IPython import get_ipython
        from IPython.display import display

        if NotebookProgress._drawn is not None:
            return
        cell = get_ipython().execution_count
        if cell not in self._outputs:
            NotebookProgress._outputs = {cell: display(_bundle("", ""), raw=True, display_id=True)}
        self._output = self._outputs[cell]
        self._stopped = threading.Event()
        self._painter = threading.Thread(target=self._keep_drawing, daemon=True)
        self._painter.start()
        NotebookProgress._drawn = self

    def stop(self) -> None:
        if NotebookProgress._drawn is not self:
            return
        NotebookProgress._drawn = None
        self._stopped.set()
        self._painter.join()
        self._output.update(_bundle("", ""), raw=True)

    def refresh(self) -> None:
        """Rich calls this to draw on a terminal. Here a thread draws, so that a quick loop cannot flood Jupyter."""

    def _keep_drawing(self) -> None:
        shown = None
        while True:
            content = self._content()
            if content != shown:
                self._output.update(content, raw=True)
                shown = content
            if self._stopped.wait(_REDRAW_S):
                return

    def _content(self) -> dict[str, str]:
        tasks = self.tasks
        if not tasks:
            return _bundle("", "")
        whole = tasks[0]
        words = [whole.description]
        # Without a value, the bar shows that work goes on, but not how far it is.
        value = ""
        if whole.total:
            value = f' value="{whole.percentage:.0f}"'
            words.append(f"{whole.percentage:.0f}%")
        if whole.time_remaining:
            words.append(f"about {math.ceil(whole.time_remaining / 60)} min left")
        if len(tasks) > 1:
            words.append(tasks[-1].description.strip())
        text = " \N{MIDDLE DOT} ".join(words)
        markup = (
            '<div class="tex2jax_ignore mathjax_ignore" '
            'style="white-space: nowrap; overflow: hidden; text-overflow: ellipsis">'
            f'<progress max="100"{value} style="width: 14em; vertical-align: middle"></progress> '
            f"{html.escape(text)}</div>"
        )
        return _bundle(text, markup)


def _bundle(text: str, markup: str) -> dict[str, str]:
    return {"text/plain": text, "text/html": markup}
