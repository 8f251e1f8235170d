"""A record of used timestamps, signatures and nonces in SQLite, which one host's processes can share."""

import os
import re
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .._core.concurrency import around_fork
from .._core.errors import ConfigError, LedgerError
from .._core.settings import checked_seconds
from .._core.tracebacks import holds_secrets
from .base import KEEP_NONCE, STRIDE, Ledger, Reservation

T = TypeVar("T")

# The seconds between tries at a file that another process has locked, at first and once that has lasted.
_SHORT_PAUSES = (0.001, 0.002, 0.005, 0.01, 0.01, 0.01, 0.02, 0.02, 0.02)
_LONG_PAUSE = 0.02

_APPLICATION_ID = int.from_bytes(b"HMAC")
_FORMAT_VERSION = 1
_CREATE = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS stamps (
        key BLOB NOT NULL, stamp INTEGER NOT NULL, expires REAL NOT NULL, UNIQUE (key, stamp));
    CREATE TABLE IF NOT EXISTS claims (key BLOB PRIMARY KEY, expires REAL NOT NULL) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS stamps_by_expiry ON stamps (expires);
    CREATE INDEX IF NOT EXISTS claims_by_expiry ON claims (expires);
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {_FORMAT_VERSION};
    COMMIT;
"""
_DESCRIBE = """
    SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
    FROM pragma_application_id, pragma_user_version
"""
# Each write is a single SQL statement. With several, a thread would hold the file's lock while it waited for
# the GIL between them, and would hold up the other processes. To reserve unused timestamps for a batch of
# requests in one statement, we insert a row for each into `asked`, a temporary table that is private to the
# connection. Its trigger finds and records a free timestamp for each row in turn.
_CREATE_ASKED = f"""
    PRAGMA temp_store = MEMORY;
    CREATE TEMP TABLE asked (place INTEGER PRIMARY KEY, key, start, step, expires, stamp);
    CREATE TEMP TRIGGER reserve AFTER INSERT ON asked BEGIN
        INSERT INTO stamps
        SELECT new.key, free, new.expires + (free - new.start) / 1000.0 FROM (SELECT
            CASE WHEN NOT EXISTS (SELECT 1 FROM stamps WHERE key = new.key AND stamp = new.start)
            THEN new.start ELSE (
                WITH RECURSIVE probe (at) AS (
                    SELECT new.start
                    UNION ALL
                    SELECT at + new.step * CASE WHEN EXISTS (
                        SELECT 1 FROM stamps WHERE key = new.key AND stamp = at + new.step * {STRIDE}
                    ) THEN {STRIDE} ELSE 1 END
                    FROM probe WHERE EXISTS (SELECT 1 FROM stamps WHERE key = new.key AND stamp = at))
                SELECT max(at) FROM probe
            ) END AS free);
        UPDATE asked SET stamp = (SELECT stamp FROM stamps WHERE rowid = last_insert_rowid())
        WHERE place = new.place;
    END;
"""
# This returns all of a batch's timestamps in one row, because Python releases the GIL for each row that it
# fetches, and may then have to wait for another thread to give it back.
_RESERVED = "SELECT group_concat(place || ':' || stamp) FROM asked WHERE place < ?"
_CLAIM = """
    INSERT INTO claims VALUES (:key, :until)
    ON CONFLICT (key) DO UPDATE SET expires = :until WHERE expires < :now
"""
# These two tables are made when a rising nonce first needs them. The file's format version stays the same,
# because earlier releases ignore the tables, and must still be able to share the file.
_COLUMNS_OF_LATER_TABLES = {
    "turns": "key BLOB PRIMARY KEY, owner BLOB NOT NULL, expires REAL NOT NULL",
    "nonces": "key BLOB PRIMARY KEY, last INTEGER NOT NULL, expires REAL NOT NULL",
}
_TAKE_TURN = """
    INSERT INTO turns VALUES (:key, :owner, :until)
    ON CONFLICT (key) DO UPDATE SET owner = :owner, expires = :until WHERE owner = :owner OR expires < :now
"""
# After the clock has stepped back, a lease seems to end far ahead. It is cut short rather than taken, because
# its owner may be alive and have a request in flight.
_SHORTEN_TURN = "UPDATE turns SET expires = :until WHERE key = :key AND expires > :until"
_END_TURN = "DELETE FROM turns WHERE key = :key AND owner = :owner"
_NEXT_NONCE = """
    INSERT INTO nonces VALUES (:key, :at_least, :until)
    ON CONFLICT (key) DO UPDATE SET last = max(last + 1, :at_least), expires = :until
"""


class SqliteLedger(Ledger):
    """Records used timestamps, signatures and nonces in a SQLite file that one host's processes can share.

    It needs no server. The file must be on a local disk, and is made on first use.

    Args:
        path: The database file. All the processes that share the ledger must give the same path.
        timeout: How many seconds to wait for another writer.
    """

    @holds_secrets
    def __init__(self, path: str | os.PathLike[str], *, timeout: float = 1.0) -> None:
        if not isinstance(path, str | os.PathLike) or os.fspath(path) in ("", ":memory:"):
            raise ConfigError("SqliteLedger needs the path of a file; for one process, use MemoryLedger()")
        if re.match(r"[A-Za-z][\w+]+:[/\\]|(sqlite|file):", str(path)):
            raise ConfigError(
                "SqliteLedger takes a file's path and not a URL, like SqliteLedger('ledger.db')"
            )
        self._path = os.path.abspath(os.path.expanduser(path))
        self._timeout = checked_seconds("timeout", timeout)
        self._connection: sqlite3.Connection | None = None
        self._swept_at = dict.fromkeys(["stamps", "claims", *_COLUMNS_OF_LATER_TABLES], 0.0)
        self._pauses_made = 0  # how many short pauses all threads have made since the last success
        with _lock:
            _ledgers.add(self)

    def reserve(self, key: bytes, start_ms: int, step_ms: int, keep: float) -> int:
        return self.reserve_many([(key, start_ms, step_ms, keep)])[0]

    def reserve_many(self, reservations: Sequence[Reservation]) -> list[int]:
        if not reservations:
            return []
        now = time.time()
        rows = ", ".join(f"({place}, ?, ?, ?, ?, NULL)" for place in range(len(reservations)))
        values = [value for *search, keep in reservations for value in (*search, now + keep)]

        def reserve(connection: sqlite3.Connection) -> Any:
            connection.execute(f"REPLACE INTO asked VALUES {rows}", values)
            return connection.execute(_RESERVED, (len(reservations),)).fetchall()

        [(reserved,)] = self._run("stamps", now, reserve)
        stamps = dict(pair.split(":") for pair in reserved.split(","))
        return [int(stamps[str(place)]) for place in range(len(reservations))]

    def claim(self, key: bytes, now: float, until: float) -> bool:
        return self._write("claims", now, _CLAIM, key=key, until=until)

    def release(self, key: bytes) -> None:
        self._write("claims", self._swept_at["claims"], "DELETE FROM claims WHERE key = :key", key=key)

    def take_turn(self, key: bytes, owner: bytes, seconds: float) -> bool:
        def take(connection: sqlite3.Connection) -> bool:
            now = time.time()
            values = {"key": key, "owner": owner, "now": now, "until": now + seconds}
            if connection.execute(_TAKE_TURN, values).rowcount == 1:
                return True
            connection.execute(_SHORTEN_TURN, values)
            return False

        return self._run("turns", time.time(), take)

    def end_turn(self, key: bytes, owner: bytes) -> None:
        self._write("turns", time.time(), _END_TURN, key=key, owner=owner)

    def next_nonce(self, key: bytes, at_least: int) -> int:
        now = time.time()

        def advance(connection: sqlite3.Connection) -> Any:
            # This takes a transaction, because `RETURNING` needs a newer SQLite than some systems have.
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                connection.execute(_NEXT_NONCE, {"key": key, "at_least": at_least, "until": now + KEEP_NONCE})
                return connection.execute("SELECT last FROM nonces WHERE key = ?", (key,)).fetchall()

        [(nonce,)] = self._run("nonces", now, advance)
        return int(nonce)

    def close(self) -> None:
        with _lock:
            self._disconnect()

    def _write(self, table: str, now: float, statement: str, **values: object) -> bool:
        """Run one statement, and return whether it changed a row."""
        values["now"] = now
        return self._run(table, now, lambda connection: connection.execute(statement, values).rowcount == 1)

    def _run(self, table: str, now: float, operation: Callable[[sqlite3.Connection], T]) -> T:
        """Run `operation` with the connection to itself, and try again while the file is locked.

        A worker's deadline can land between any two calls, and only a plain `with` is sure to release a lock
        then. That `with` has no time limit, so no thread may hold the lock for long, and SQLite is told not
        to wait. While the file has been locked only briefly, one thread waits for it and the rest queue
        behind that one, which keeps them in order. After that, each waits without the lock, until its own
        timeout is over.
        """
        give_up_at = time.monotonic() + self._timeout
        while True:
            with _lock:
                try:
                    result = operation(self._connection_for(table, now))
                except sqlite3.Error as error:
                    is_locked = getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")
                    if not is_locked or time.monotonic() >= give_up_at:
                        self._disconnect()
                        raise self._failure(str(error)) from error
                else:
                    self._pauses_made = 0
                    return result
                if self._pauses_made < len(_SHORT_PAUSES):
                    time.sleep(_SHORT_PAUSES[self._pauses_made])
                    self._pauses_made += 1
                    continue
            time.sleep(_LONG_PAUSE)

    def _connection_for(self, table: str, now: float) -> sqlite3.Connection:
        connection = self._connection or self._connect()
        if columns := _COLUMNS_OF_LATER_TABLES.get(table):
            connection.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
        if abs(now - self._swept_at[table]) >= 1:
            connection.execute(f"DELETE FROM {table} WHERE expires < ?", (now,))
            self._swept_at[table] = now
        return connection

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self._path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(connection)
        except BaseException:
            connection.close()
            raise
        self._connection = connection  # only now, so that a deadline can't leave a half-made one in use
        return connection

    def _prepare(self, connection: sqlite3.Connection) -> None:
        [(application, version, tables)] = connection.execute(_DESCRIBE).fetchall()
        if tables and application != _APPLICATION_ID:
            raise LedgerError(f"{self._path} is another program's database; give the ledger its own file")
        if version > _FORMAT_VERSION:
            raise LedgerError(
                f"{self._path} is in format version {version} and this release reads {_FORMAT_VERSION};"
                " upgrade hmac-auth-clients"
            )
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA journal_mode = WAL").fetchall()
        if not tables:
            connection.executescript(_CREATE)
        connection.executescript(_CREATE_ASKED)

    def _disconnect(self) -> None:
        connection, self._connection = getattr(self, "_connection", None), None
        if connection:
            connection.close()

    __del__ = _disconnect

    def _failure(self, cause: str) -> LedgerError:
        return LedgerError(
            f"the ledger at {self._path} failed ({cause}); check that its folder exists on a local disk,"
            " that it is writable, and that nothing else holds the file locked"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self._path, "timeout": self._timeout}

    def __setstate__(self, state: dict[str, Any]) -> None:
        SqliteLedger.__init__(self, **state)

    def __repr__(self) -> str:
        return f"SqliteLedger({self._path!r})"


# SQLite's locks don't survive a fork, and a child that inherits an open connection can corrupt the file, even
# if it uses only a new connection. So every ledger's connection is closed before a fork, and the parent and
# the child each reconnect on their next use.
_ledgers: weakref.WeakSet[SqliteLedger] = weakref.WeakSet()
# All ledgers share one lock, so that the fork hooks can be the lock's own methods. A deadline could stop a
# hook that is written in Python, and leave a lock held. The lock is re-entrant, because the garbage collector
# may close an abandoned call, and so end its turn, while this thread holds the lock.
_lock = threading.RLock()


def _disconnect_all() -> None:
    for ledger in _ledgers:
        ledger._disconnect()


# The hooks before a fork run in reverse order, so the lock is taken first.
around_fork(_disconnect_all, lambda: None)
around_fork(_lock.acquire, _lock.release)
