"""Which other package made an import fail."""

from __future__ import annotations

import re
import traceback
from importlib import metadata


def culprit(error: Exception, imported: str) -> dict[str, str] | None:
    """The installed package that `error` points to, unless that is the module `imported` itself."""
    for module in _suspects(error):
        package = module.partition(".")[0]
        if package == imported:
            return None
        owner = _owner(package)
        if owner:
            return {"name": owner.metadata["Name"], "version": owner.version, "folder": str(owner.locate_file(""))}
    return None


def _suspects(error: Exception) -> list[str]:
    """The module that lacks what was asked of it, and then those that were running, the innermost first."""
    running = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    lacking = re.findall(r"^module '([\w.]+)' has no attribute", str(error))
    if isinstance(error, ImportError) and error.name:
        lacking.append(error.name)
    return [*lacking, *reversed(running)]


def _owner(package: str) -> metadata.Distribution | None:
    """The first on the path, which is the one that Python imports. None if several share the name, as with `google`."""
    owners = [each for each in metadata.distributions() if package in _packages(each)]
    names = {each.metadata["Name"].lower() for each in owners}
    return owners[0] if len(names) == 1 else None


def _packages(distribution: metadata.Distribution) -> set[str]:
    """Ubuntu's packages list only their top level, and many wheels list only their files."""
    top_level = (distribution.read_text("top_level.txt") or "").split()
    return set(top_level) or {path.parts[0].partition(".")[0] for path in distribution.files or []}
