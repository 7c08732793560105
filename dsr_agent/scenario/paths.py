"""Finding the files that users name, also by a name that only their own machine would find."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from dsr_agent.errors import InputError, suggest

STRAY_BYTES = re.compile(r"[\udc80-\udcff]+")
_ROOT = re.compile(r"[A-Za-z]:/*|/+")
_SHARE = re.compile(r"//[^/]+/[^/]+")
_LEVELS_UP = 3

# Unlike Path's methods, these answer no for a name that is too long or a folder that is closed.
is_file = os.path.isfile
is_folder = os.path.isdir


def as_written(name: str, folder: Path) -> Path:
    """The path that a name spells, with either kind of slash."""
    name = name.replace("\\", "/")
    if _ROOT.match(name):  # a drive is no subfolder, even where there are no drives
        return Path(name) if name[1:2] == ":" else folder / name
    return Path.home() / name[2:] if name.startswith("~/") else folder / name


def find_path(name: str, folders: Sequence[Path], exists: Callable[[Path], bool] = is_file) -> Path | None:
    """What a name means from the first of the folders that has it.

    Letter case is ignored, as on Windows. An absolute path that is not on this machine is matched by its longest
    ending that is in, or just above, one of the folders.
    """
    name = re.sub(r"^//[?.]/(UNC/)?", lambda prefix: "//" if prefix[1] else "", name.replace("\\", "/"))
    root = _ROOT.match(name)
    parts = [part for part in name[root.end() if root else 0 :].split("/") if part not in ("", ".")]
    tries = []
    if share := _SHARE.match(name):  # a server alone is no folder, so the way down starts at its share
        tries.append((Path(share[0] + "/"), parts[2:]))
    if root and Path(root[0]).is_absolute():
        tries.append((Path(root[0]), parts))
    elif root and root[0] == "/":  # on Windows, the root of each folder's own drive
        tries += [(Path(folder.anchor), parts) for folder in folders]
    if not root:
        tries = [(folder, parts) for folder in folders]
    else:
        for start in range(len(parts)):
            above = _LEVELS_UP if start < len(parts) - 1 else 0
            tries += [(base, parts[start:]) for folder in folders for base in (folder, *folder.parents[:above])]
    for base, ending in tries:
        found = _descend(base, ending)
        if found and exists(found):
            return found
    return None


def missing_file(path: Path) -> str:
    """Say that a file is absent, and what lies where it should be."""
    if is_folder(path):
        return f"{path}: this is a folder. Name a file in it."
    names = _names_in(path.parent)
    alike = [name for name in names if Path(name).suffix.lower() == path.suffix.lower() or name.startswith(path.name)]
    return f"{path}: no such file. {suggest(path.name, alike) if alike else 'Check the path.'}"


def from_windows(text: str) -> str:
    """With the bytes that were not UTF-8 read as Windows-1252."""
    return STRAY_BYTES.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)


def _descend(path: Path, parts: Sequence[str]) -> Path | None:
    for part in parts:
        if not os.path.lexists(path / part):
            alike = [name for name in _names_in(path) if _folded(name) == _folded(part)]
            if len(alike) > 1:
                raise InputError(f"{part!r} could be {' or '.join(alike)} in {path}. Write it in the same letter case.")
            if not alike:
                return None
            part = alike[0]
        path /= part
    return path


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except (OSError, ValueError):
        return []


def _folded(name: str) -> str:
    """An archive made on Windows can unpack to Windows-1252 names, and one made on a Mac to split accents."""
    return unicodedata.normalize("NFC", from_windows(name)).casefold()
