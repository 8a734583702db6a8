"""Progress reports during the training of a bottleneck network."""

import sys

from hkutools.errors import log
from hkutools.training.tandem.gradients import Gradient


class Progress:
    """Logs a line for each epoch, and shows a progress bar on a terminal. Close it at the end."""

    def __init__(self, epochs: int) -> None:
        self._epochs = epochs
        self._bar = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
            # Steps come in bursts, so the time left is judged from the whole run.
            self._bar = tqdm(desc="training", total=epochs, bar_format=layout, leave=False, miniters=0, smoothing=0)

    def reach(self, epochs_done: float) -> None:
        """Advance the bar to this many epochs."""
        if self._bar is not None:
            self._bar.update(epochs_done - self._bar.n)

    def report(self, epoch: int, sums: Gradient) -> None:
        """Log an epoch's cross-entropy and frame accuracy. The first epoch is 1."""
        if self._bar is not None:
            self._bar.clear()
        frames = max(sums.frames, 1)
        text = "epoch %d of %d: cross-entropy %.3f, %.1f%% of the frames right"
        log.info(text, epoch, self._epochs, sums.loss / frames, 100 * sums.correct / frames)
        if self._bar is not None:
            self._bar.refresh()

    def close(self) -> None:
        """Take the bar off the terminal."""
        if self._bar is not None:
            self._bar.close()
