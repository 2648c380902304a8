"""Bits that flip in a stored value, as on a worn card."""

import sqlite3
from contextlib import closing


def flip(folder, table, column, where="1", after=b"", at=0, bit=0):
    """Flip a bit of the first row that fits, `at` bytes past `after`. No trigger notices it."""
    with closing(sqlite3.connect(folder / "emcsite.db", timeout=30)) as connection:
        query = f"SELECT rowid FROM {table} WHERE {where} ORDER BY rowid"
        rowid = connection.execute(query).fetchall()[0][0]
        with connection.blobopen(table, column, rowid) as blob:
            index = blob.read().index(after) + len(after) + at
            blob[index] ^= 1 << bit
    return rowid
