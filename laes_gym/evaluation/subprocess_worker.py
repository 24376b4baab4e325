"""A process of its own for each thread of a Dask worker, in which users' agents play.

The worker's own threads draw from Python's `random`, which would change an agent's draws. A worker
is a daemon, and so may not start processes through `multiprocessing`.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

import cloudpickle

from laes_gym.base.errors import LaesError

_of_thread = threading.local()


def serve() -> None:
    """Answer calls until the input ends, which it does with the worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What an agent prints must not mix with the answers.
    calls = os.fdopen(0, "rb")
    while calls.peek(1):
        function, arguments = pickle.load(calls)
        try:
            answer = function(*arguments)
        except Exception as error:
            answer = error if isinstance(error, LaesError) else RuntimeError(repr(error))
        cloudpickle.dump(answer, answers)
        answers.flush()


def call_in_subprocess(function: Callable[..., object], *arguments: object) -> Any:
    """Call it in this thread's process, which is started if it is not running."""
    if not hasattr(_of_thread, "process") or _of_thread.process.poll() is not None:
        code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
        pipe = subprocess.PIPE
        _of_thread.process = subprocess.Popen([sys.executable, "-c", code], stdin=pipe, stdout=pipe)
    pickle.dump((function, arguments), _of_thread.process.stdin)
    _of_thread.process.stdin.flush()
    answer = pickle.load(_of_thread.process.stdout)
    if isinstance(answer, Exception):
        raise answer
    return answer
