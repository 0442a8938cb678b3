"""A progress bar on standard error, for stages that take more than a moment."""

import sys
import time
from contextlib import ExitStack
from typing import Any

from othfarm.toys.stage import Stage

_DELAY = 1.5  # seconds
_LOG_INTERVAL = 30.0


class Progress(ExitStack):
    def __init__(self, shown: bool) -> None:
        super().__init__()
        self._shown, self._started = shown, time.monotonic()
        self._bar: Any = None
        self._stage: tuple[str, int] | None = None

    def show(self, stage: Stage) -> None:
        if not self._shown or time.monotonic() - self._started < _DELAY:
            return
        if self._stage != (stage.key, stage.goal):
            from tqdm import tqdm

            self.close()
            self._stage = stage.key, stage.goal
            live = sys.stderr.isatty() or "ipykernel" in sys.modules
            self._bar = self.enter_context(
                tqdm(
                    desc="pilot" if stage.pilot else "toys",
                    total=stage.goal,
                    initial=len(stage.toys),
                    unit=" toys",
                    unit_scale=True,
                    leave=False,
                    delay=0.3 if live else _DELAY,
                    mininterval=0.2 if live else _DELAY,
                    maxinterval=_LOG_INTERVAL,
                )
            )
        if self._bar.update(len(stage.toys) - self._bar.n) and not sys.stderr.isatty():
            self._bar.mininterval = min(2 * self._bar.mininterval, _LOG_INTERVAL)  # keep a batch job's log short
