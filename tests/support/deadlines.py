"""Raises a worker's deadline at each point of some work in turn, as a signal could."""

import concurrent.futures
import contextlib
import dis
import gc
import queue
import sys
import threading
import traceback

import pytest

import hmac_auth_clients

PACKAGE = hmac_auth_clients.__path__[0]
# These modules take locks or run our clean-up for us, so a point inside them counts as ours when we call it.
_HELPERS = {contextlib.__file__, concurrent.futures._base.__file__, threading.__file__}
_PATIENCE = 20  # how many seconds a step may take before it counts as hung


def exception(path):
    module, _, name = path.rpartition(".")
    return type(name, (Exception,), {"__module__": module})


Deadline = exception("billiard.exceptions.SoftTimeLimitExceeded")

# A deadline may land after a coroutine or a socket has been made, and before anything has taken charge of it.
leaves_things_open = pytest.mark.filterwarnings(
    "ignore:coroutine .* was never awaited",
    "ignore::ResourceWarning",
)


def take_over_closing(ledger):
    """Gives `ledger.close`, and stops the fixtures from calling it, since a stuck ledger would hang them."""
    close, ledger.close = ledger.close, lambda: None
    return close


class _Worker:
    """A thread that runs one step at a time. It is a daemon, so a step that hangs only fails the test."""

    def __init__(self):
        self._steps, self._results = queue.SimpleQueue(), queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        for step in iter(self._steps.get, None):
            try:
                step()
                self._results.put(None)
            except BaseException as error:
                self._results.put(error)

    def error_of(self, step):
        self._steps.put(step)
        try:
            return self._results.get(timeout=_PATIENCE)
        except queue.Empty:
            stack = traceback.format_stack(sys._current_frames()[self._thread.ident], limit=4)
            return TimeoutError("it hangs at\n" + "".join(stack))

    def close(self):
        self._steps.put(None)


def _is_entering_a_with_block(frame):
    """From Python 3.14, `with lock:` makes a plain call to `__enter__`, so the profiler sees it return.

    Python 3.15 delivers no signal there. Python 3.14 does, and leaves the lock held. That is a fault in
    CPython (gh-148874), which docs/rare-cases.md names.
    """
    return dis.opname[frame.f_code.co_code[frame.f_lasti - 2]] == "LOAD_SPECIAL"


def _point(frame, event, within):
    """Names this point, or gives None if no signal is delivered here or the point is not in `within`.

    CPython runs a signal's handler as a Python function starts or resumes, and after a C function returns.
    """
    if event == "call":
        # A generator that is being closed also gives this event, but it does not pass a RESUME.
        if frame.f_code.co_code[frame.f_lasti] != dis.opmap["RESUME"]:
            return None
    elif event != "c_return" or _is_entering_a_with_block(frame):
        return None
    frames = [frame, frame.f_back]
    while frames[-1].f_code.co_filename in _HELPERS and frames[-1].f_back:
        frames.append(frames[-1].f_back)
    # A deadline inside `Thread.start` races with the new thread, in ways that only CPython could mend.
    if any(each.f_code is threading.Thread.start.__code__ for each in frames[event == "call" :]):
        return None
    # Another library's function counts only as we enter it.
    counts_as_its_caller = event == "call" or frame.f_code.co_filename in _HELPERS
    if not any(
        each.f_code.co_filename.startswith(within) for each in (frames if counts_as_its_caller else [frame])
    ):
        return None
    return event, *((each.f_code.co_qualname, each.f_lineno, each.f_lasti) for each in frames)


def sweep(prepare, *, within=("",)):
    """Lets a deadline land at each point in turn, and returns how many points there were.

    `prepare` gives the work, and then any further checks. The task must get the deadline. Then the work must
    succeed in another thread, which finds a re-entrant lock that was left held, and in the same thread, which
    finds state that was left set. The checks come last. The exception is kept all the while, as a job queue
    keeps it, so nothing is cleaned up by the end of the frames that it refers to.

    `within` limits the points to the files of the package whose paths start so.
    """
    within = tuple(f"{PACKAGE}/{start}" for start in within)
    tried, landed, dropped = set(), [], []

    def profile(frame, event, argument):
        if not landed and (point := _point(frame, event, within)) and point not in tried:
            tried.add(point)
            landed.append(point)
            raise Deadline

    def interrupted_work():
        sys.setprofile(profile)
        try:
            work()
        finally:
            sys.setprofile(None)

    def note_what_python_drops(unraisable, report=sys.unraisablehook):
        # Python drops a deadline that lands in a finalizer. The finalizer of a half-built response fails.
        if isinstance(unraisable.exc_value, Deadline):
            dropped.append(landed[0])
        elif not any(name in repr(unraisable.object) for name in ("HTTPResponse", "_Resumed")):
            report(unraisable)

    with contextlib.ExitStack() as stack:
        task, other = (stack.enter_context(contextlib.closing(_Worker())) for _ in range(2))
        stack.enter_context(pytest.MonkeyPatch.context()).setattr(
            sys, "unraisablehook", note_what_python_drops
        )
        stack.callback(gc.collect)  # while the test's warning filters still apply
        stack.callback(gc.enable)
        while True:
            work, *checks = prepare()
            landed.clear()
            gc.disable()  # or the finalizers of earlier rounds would add points of their own
            kept = task.error_of(interrupted_work)
            if not landed:
                assert [kept, *map(other.error_of, checks)] == [None] * (1 + len(checks))
                return len(tried)
            assert isinstance(kept, Deadline) or landed[0] in dropped, f"{landed[0]} gave {kept!r}"
            for worker, step in [(other, work), (task, work), *((other, check) for check in checks)]:
                if error := worker.error_of(step):
                    raise AssertionError(f"{step.__name__} failed after a deadline at {landed[0]}") from error
            gc.enable()
