"""Copying the readable rows of a damaged file into a new database, table by table."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from controller.store.pages import INTERIOR, LEAF, Cell, Pages, Tree, Value
from controller.store.tables import Column, stored_tables

Row = dict[str, Value]

_TYPES: dict[str, tuple[type, ...]] = {"TEXT": (str,), "INTEGER": (int,), "BLOB": (bytes,)}
# Every format begins with the roots of this many tables and indexes, and a map of pointers.
_FIRST_ROOTS, _ROOT_KINDS = range(2, 24), (1, 2, 10, INTERIOR, LEAF)
_WRONG_CHECKSUM = -1

# What tells apart the tables whose columns have the same types.
_TRAITS: dict[str, Callable[[Row], bool]] = {
    "runs": lambda row: f'"run_id": "{row["id"]!s}"' in str(row["result"]),
    "commands": lambda row: str(row["reply"]).startswith("{") and len(str(row["digest"])) > 11,
    "queue": lambda row: f'"run_id": "{row["run_id"]!s}"' in str(row["entry"]),
    "standing": lambda row: '"faults": ' in str(row["state"]),
    "sites": lambda row: str(row["stream"]).isalnum(),
}


def find_tables(pages: Pages) -> dict[str, Tree]:
    """By their roots, and by the look of their rows where the way from a root is broken."""
    roots = _roots(pages)
    trees = {name: pages.tree(root) for name, root in roots.items()}
    sources = {name: trees.get(name) or Tree(whole=False) for name in stored_tables()}
    if not all(tree.whole for tree in trees.values()):
        for name, source in sources.items():
            _release_foreign_leaves(pages, name, source)
    for source in sources.values():
        # A pointer that leads to a free page has lost its own, which is then among the strays.
        source.whole &= pages.free.isdisjoint(source.leaves)
    strays: dict[str, list[Tree]] = {name: [] for name in sources if not sources[name].whole}
    for tree in pages.stray_trees() if strays else ():
        if (name := _recognise(pages, tree)) in strays:
            strays[name].append(tree)
    other_roots_sound = all(pages.kind(number) in _ROOT_KINDS for number in _FIRST_ROOTS)
    for name, found in strays.items():
        # The leaves under a root come first, as a stray one may hold an outdated row.
        sources[name].leaves += [leaf for tree in found for leaf in tree.leaves]
        sources[name].has_end &= not found
        if name not in trees:
            one_whole_tree = len(found) < 2 and all(tree.whole for tree in found)
            sources[name].whole = sources[name].has_end = other_roots_sound and one_whole_tree
    return sources


def _release_foreign_leaves(pages: Pages, table: str, source: Tree) -> None:
    """A flipped bit in a pointer leads to another table's leaf, and hides one of this table's."""
    columns = stored_tables()[table]

    def is_foreign(leaf: int) -> bool:
        if any(cell and _fits(cell, columns) for cell in pages.cells(leaf)):
            return False
        return _recognise(pages, Tree([leaf])) not in ("", table)

    if foreign := set(filter(is_foreign, source.leaves)):
        source.whole, source.has_end = False, source.has_end and source.leaves[-1] not in foreign
        source.leaves = [leaf for leaf in source.leaves if leaf not in foreign]
        pages.visited -= foreign


def _roots(pages: Pages) -> dict[str, int]:
    cells = (cell for leaf in pages.tree(1).leaves for cell in pages.cells(leaf) if cell)
    roots = {}
    for cell in cells:
        match cell.values:
            case ["table", str(name), str(same), int(root), _] if name == same:
                roots[name] = root
    # A flipped bit in a root's number points to another table's pages.
    uses = Counter(roots.values())
    return {name: root for name, root in roots.items() if uses[root] == 1}


def _recognise(pages: Pages, tree: Tree) -> str:
    cells = (cell for leaf in tree.leaves for cell in pages.cells(leaf) if cell)
    votes = Counter(
        name
        for cell in islice(cells, 5)
        for name, columns in stored_tables().items()
        if _fits(cell, columns) and _TRAITS.get(name, bool)(_as_row(cell, columns))
    )
    return max(votes, key=votes.__getitem__, default="")


def _fits(cell: Cell, columns: list[Column]) -> bool:
    """A row from before a migration lacks the columns that it added."""
    values = [*cell.values, *(None for _ in columns[len(cell.values) :])]
    return len(values) == len(columns) and all(
        not column.required
        if value is None
        else not column.is_rowid and isinstance(value, _TYPES.get(column.type, (int, float)))
        for value, column in zip(values, columns, strict=True)
    )


def _as_row(cell: Cell, columns: list[Column]) -> Row:
    row: Row = {column.name: None for column in columns}
    row |= zip(list(row), cell.values, strict=False)
    if cell.torn and "checksum" in row:
        row["checksum"] = _WRONG_CHECKSUM
    return row | {next((c.name for c in columns if c.is_rowid), "rowid"): cell.rowid}


def rows_of(pages: Pages, table: str, source: Tree) -> Iterator[Row]:
    """A row that cannot be made out is noted in `source`."""
    columns = stored_tables()[table]
    for leaf in source.leaves:
        for cell in pages.cells(leaf):
            if cell is None or not _fits(cell, columns):
                source.whole = False
                source.has_end &= leaf != source.leaves[-1]
            else:
                yield _as_row(cell, columns)


def insert(connection: sqlite3.Connection, table: str, row: Row) -> bool:
    """False if it breaks a constraint, as a second version of a row does."""
    marks = ", ".join("?" * len(row))
    with suppress(sqlite3.IntegrityError):
        connection.execute(
            f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})", [*row.values()]
        )
        return True
    return False
