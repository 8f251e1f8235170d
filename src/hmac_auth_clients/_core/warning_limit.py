"""Keeps a fault that spoils every call from filling the log, by allowing each warning once a minute."""

import time
from collections import OrderedDict
from collections.abc import Hashable

from .concurrency import fork_safe_lock

_SECONDS_BETWEEN = 60
# Beyond this many different warnings the oldest is forgotten, and may then come again within its minute.
_MOST_REMEMBERED = 10_000

# The limit is the process's own, because a program may make a new auth for each call. Only the hash of each
# subject is kept, since a key id may be long, and may be a credential.
_warned_at: OrderedDict[int, float] = OrderedDict()
_lock = fork_safe_lock()


def may_warn_of(*subject: Hashable) -> bool:
    """Return True, unless that has been returned for an equal `subject` in the last minute."""
    key, now = hash(subject), time.monotonic()
    with _lock:
        if key in _warned_at and now < _warned_at[key] + _SECONDS_BETWEEN:
            return False
        _warned_at[key] = now
        _warned_at.move_to_end(key)
        if len(_warned_at) > _MOST_REMEMBERED:
            _warned_at.popitem(last=False)
    return True
