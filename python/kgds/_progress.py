"""Progress: a bar in a notebook or on a terminal, and a line now and then in a log."""

import html
import shutil
import sys
import time
from typing import Any

BAR_WIDTH = 16
# Seconds between redraws, and the least and the most between the lines of a log.
REDRAW = 0.2
LINE_GAPS = (5.0, 600.0)


def _notebook_display() -> Any:
    """IPython's display module, if this is a kernel."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    return sys.modules.get("IPython.display") if hasattr(shell, "kernel") else None


class Progress:
    def __init__(self) -> None:
        self._display = _notebook_display()
        self._redraws = self._display is not None or (sys.stderr and sys.stderr.isatty())
        self._started = time.monotonic()
        self._due = 0.0 if self._redraws else LINE_GAPS[0]
        self._handle: Any = None
        self._drawn = 0

    def show(self, done: float, text: str) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed < self._due:
            return
        gap = REDRAW if self._redraws else min(max(elapsed / 4, LINE_GAPS[0]), LINE_GAPS[1])
        self._due = elapsed + gap
        if self._display:
            bar = f'<progress value="{done:.3f}"></progress> <code>{html.escape(text)}</code>'
            if self._handle:
                self._handle.update(self._display.HTML(bar))
            else:
                self._handle = self._display.display(self._display.HTML(bar), display_id=True)
        elif self._redraws:
            line = f"[{'#' * int(done * BAR_WIDTH):{BAR_WIDTH}}] {text}"
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:{self._drawn}}", end="", file=sys.stderr, flush=True)
            self._drawn = len(line)
        else:
            self.say(text)

    def say(self, text: str) -> None:
        self.clear()
        # A notebook paints stderr as an error.
        print(text, file=sys.stdout if self._display else sys.stderr, flush=True)

    def clear(self) -> None:
        """Frees the terminal's line."""
        if self._drawn:
            print(f"\r{'':{self._drawn}}\r", end="", file=sys.stderr, flush=True)
            self._drawn = 0

    def close(self) -> None:
        self.clear()
        if self._handle:
            self._handle.update(self._display.HTML(""))
