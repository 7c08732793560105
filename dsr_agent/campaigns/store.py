"""The finished runs of a campaign."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dsr_agent.errors import DsrError, InputError
from dsr_agent.messages import Json

STORE = "runs.sqlite"
_TABLE = """CREATE TABLE IF NOT EXISTS runs (
    variant TEXT, sample INTEGER, ok INTEGER, row TEXT, details BLOB, PRIMARY KEY (variant, sample)
)"""


class Store:
    """`row` is JSON, and `details` is compressed JSON. Each run is one transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def put(self, variant: str, sample: int, record: Json) -> None:
        details = zlib.compress(json.dumps({key: part for key, part in record.items() if key != "row"}).encode())
        values = (variant, sample, record["row"]["status"] == "ok", json.dumps(record["row"]), details)
        self._connection.execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", values)

    def has(self, variant: str, sample: int) -> bool:
        query = "SELECT 1 FROM runs WHERE variant = ? AND sample = ?"
        return self._connection.execute(query, (variant, sample)).fetchone() is not None

    def get(self, variant: str, sample: int) -> Json:
        query = "SELECT row, details FROM runs WHERE variant = ? AND sample = ?"
        row, details = self._connection.execute(query, (variant, sample)).fetchone()
        return {"row": json.loads(row), **json.loads(zlib.decompress(details))}

    def forget_failures(self, samples: int | None = None) -> None:
        self._connection.execute("DELETE FROM runs WHERE NOT ok AND (?1 IS NULL OR sample < ?1)", (samples,))

    def count(self, samples: int | None = None) -> int:
        """The runs that succeeded, in all or among the first samples."""
        query = "SELECT count(*) FROM runs WHERE ok AND (?1 IS NULL OR sample < ?1)"
        return int(self._connection.execute(query, (samples,)).fetchone()[0])

    def rows(self, variant: str, samples: int) -> Iterator[tuple[int, Json]]:
        query = "SELECT sample, row FROM runs WHERE variant = ? AND sample < ? ORDER BY sample"
        return ((sample, json.loads(row)) for sample, row in self._connection.execute(query, (variant, samples)))

    def all_rows(self) -> Iterator[tuple[str, int, Json]]:
        query = "SELECT variant, sample, row FROM runs ORDER BY variant, sample"
        return ((variant, sample, json.loads(row)) for variant, sample, row in self._connection.execute(query))

    def details(self, variant: str, samples: int) -> Iterator[Json]:
        query = "SELECT details FROM runs WHERE variant = ? AND sample < ? AND ok ORDER BY sample"
        return (json.loads(zlib.decompress(blob)) for (blob,) in self._connection.execute(query, (variant, samples)))


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """The store stays locked while it is open. The system frees the lock however the process ends."""
    path = folder / STORE
    try:
        connection = sqlite3.connect(path, timeout=0, isolation_level=None)
        try:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            connection.execute("PRAGMA cache_size = -256")
            connection.executescript(f"BEGIN EXCLUSIVE; {_TABLE}; COMMIT;")
            yield Store(connection)
        finally:
            connection.close()
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"{folder}: another campaign is running in this folder. Wait for it, or choose another folder."
            ) from None
        raise DsrError(
            f"{path}: {error}. Check the disk's space and this file, then run the same command to resume."
        ) from None
