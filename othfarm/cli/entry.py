"""Parse, run, and turn every way of ending into a message and an exit code."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from types import FrameType

from othfarm.cli.parser import parser
from othfarm.errors import InputError, OthfarmError, OthfarmWarning

_TERMINATED = 128 + signal.SIGTERM


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 the run failed, 2 bad input or usage, 130 interrupted, 143 terminated."""
    given = vars(parser().parse_args(arguments))
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _terminate)
    if arguments is None:
        logging.disable()  # Dask logs tracebacks for faults that we recover from, or report ourselves
        gc.set_threshold(50_000)  # the libraries' many objects are not garbage, and searching them takes a while
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OthfarmWarning)  # results carry them
            code: int = given.pop("run")(**given)
        sys.stdout.flush()
        return code
    except OthfarmError as error:
        for line in [*str(error).splitlines(), *getattr(error, "__notes__", ())]:
            print(f"othfarm: error: {line}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as stop:
        print("othfarm: interrupted", *getattr(stop, "__notes__", ()), sep="; ", file=sys.stderr)
        return _TERMINATED if stop.args == (_TERMINATED,) else 130
    except MemoryError:
        print("othfarm: error: out of memory", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _terminate(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt(_TERMINATED)
