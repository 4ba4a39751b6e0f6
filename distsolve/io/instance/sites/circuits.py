"""The column `parent`, which makes the sites a tree of circuits."""

import difflib

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.tables.binding import how_to_describe
from distsolve.io.tables.table import Table

MOST_DEPTH = 20  # of circuits below a meter; a real site has three or four


def read_parents(table: Table, ids: list[str], site: Array) -> Array:
    """[site], its parent, or -1 for a meter. `site` is that of each row of the table."""
    parents = np.full(len(ids), -1)
    if "parent" not in table or _holds_something_else(table, ids, site):
        return parents
    index = {name: g for g, name in enumerate(ids)}
    given = table.lookup("parent", index, f"the site_id of {table.name}", optional=True)
    is_given = (given >= 0) & (site >= 0)  # one of a site's rows is enough
    table.repeats(np.where(is_given, site, -1), given, "parent", "site")
    parents[site[is_given]] = given[is_given]

    ancestor = parents
    for _ in range(MOST_DEPTH):
        ancestor = np.append(parents, -1)[ancestor]
    is_endless = ancestor >= 0
    first_rows = np.flatnonzero(is_given)[np.unique(site[is_given], return_index=True)[1]]
    at_fault = np.isin(np.arange(len(site)), first_rows[is_endless[site[first_rows]]])
    table.blame(at_fault, "parent", lambda row: _why_endless(ids, parents, site[row]))
    return np.where(is_endless, -1, parents)


def _why_endless(ids: list[str], parents: Array, site: int) -> str:
    path = [site]
    while parents[path[-1]] >= 0 and len(path) <= MOST_DEPTH + 1:
        path.append(parents[path[-1]])
        if path[-1] in path[:-1]:
            loop = " > ".join(ids[each] for each in path)
            return f"makes a loop, {loop}; leave the parent of the meter blank"
    return f"puts the site more than {MOST_DEPTH} circuits below its meter; leave some out"


def _holds_something_else(table: Table, ids: list[str], site: Array) -> bool:
    """Whether most sites have a parent, and none of those is like a site. If so, warn.

    An instance from before the column had a meaning may name an owner there.
    """
    texts = np.array(table.text("parent"), str)
    names = sorted(set(texts.tolist()) - {""})
    known = {name.casefold() for name in ids}
    if "parent" in table.sheet.described or 2 * len(np.unique(site[texts != ""])) <= len(ids):
        return False
    if any(name.casefold() in known for name in names):
        return False
    if any(difflib.get_close_matches(name.casefold(), known, 1, 0.75) for name in names[:20]):
        return False
    remedy = how_to_describe(table.sheet, "parent").replace('"..."', "false")
    table.context.warn(
        f"{table.name}, column {table.header('parent')}: {names[0]!r} is no site, so every site is "
        f"taken as a meter. If it is one, give it a row; if not, {remedy}"
    )
    return True
