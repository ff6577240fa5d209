"""ecgdl cache"""

import math
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from ecgdl._support.paths import cache_root
from ecgdl.cli.console import out, print_columns
from ecgdl.errors import EcgdlError, InputError, unknown

if TYPE_CHECKING:
    from ecgdl._cache.inventory import CacheEntry


def command(
    action: Annotated[str | None, typer.Argument(metavar="[clear]", help="The same as --clear.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Delete every entry that is not in use.")] = False,
) -> None:
    """Show or clear the cache of signals and programs. ECGDL_CACHE sets its folder, and ECGDL_CACHE_GB its limit."""
    if action not in (None, "clear"):
        raise InputError(f"{unknown('action', action, ['clear'])} Without one, the cache is shown.")
    if cache_root().is_file():
        raise InputError(f"The cache's folder, {cache_root()}, is a file. Set ECGDL_CACHE to a folder.")
    if clear or action == "clear":
        _clear()
    else:
        _show()


def _show() -> None:
    from ecgdl._cache.inventory import limit_bytes, list_entries
    from ecgdl._cache.programs import programs_bytes

    limit, entries = limit_bytes(), list_entries()
    limit_text = "none" if math.isinf(limit) else _size(limit)
    facts = [["Folder", str(cache_root())], ["Size", _amount(entries)], ["Limit", f"{limit_text} (ECGDL_CACHE_GB)"]]
    if compiled_bytes := programs_bytes():
        facts.append(["Compiled networks", _size(compiled_bytes)])
    print_columns(facts)
    if not entries:
        return
    rows = [["last use", "size", "in use", "holds"]]
    for entry in reversed(entries):
        last_use = datetime.fromtimestamp(entry.last_use).strftime("%Y-%m-%d %H:%M")
        about = " ".join(entry.about.split())
        rows.append([last_use, _size(entry.size_bytes), "yes" if entry.in_use else "no", about])
    out.print()
    print_columns(rows)
    if sum(entry.size_bytes for entry in entries) > limit:
        out.print("\nThe cache is over its limit. It is trimmed when the next entry is added.")


def _clear() -> None:
    from ecgdl._cache.inventory import list_entries, trim
    from ecgdl._cache.leases import LOCK_ERRORS
    from ecgdl._cache.programs import clear_programs

    clear_programs()
    unused = {entry.home for entry in list_entries() if not entry.in_use}
    try:
        deleted = trim(0)
    except LOCK_ERRORS as error:
        raise EcgdlError(f"Cannot clear {cache_root()}: {error}. Check that you may write to it.") from error
    out.print(f"Deleted {_amount(deleted)} from {cache_root()}")

    left = list_entries()
    if in_use := [entry for entry in left if entry.in_use]:
        out.print(f"Kept {_amount(in_use)}, in use by a running study or an open Python session")
    if stuck := [entry for entry in left if entry.home in unused and not entry.in_use]:
        raise EcgdlError(
            f"Could not delete {_amount(stuck)}, such as {stuck[0].home}. "
            "Check that you may write there, and that no program has the files open."
        )


def _amount(entries: list["CacheEntry"]) -> str:
    noun = "entry" if len(entries) == 1 else "entries"
    return f"{_size(sum(entry.size_bytes for entry in entries))} in {len(entries):,} {noun}"


def _size(size_bytes: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:,.1f} {unit}"
    return f"{size_bytes:.0f} B"
