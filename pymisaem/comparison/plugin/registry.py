"""Find comparators through entry points, loading each plugin only when it is needed."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import pandas as pd
import pluggy

from pymisaem.comparison.plugin import interface
from pymisaem.comparison.plugin.interface import (
    COMPARED_FAMILIES,
    GROUP,
    Comparator,
    Fitted,
    Sample,
)
from pymisaem.errors import InputError, MisaemError, quoted, suggest
from pymisaem.models.inputs import arguments as check
from pymisaem.tables.design.outcome import OUTCOMES


@dataclass
class _Broken(Comparator):
    """Stands in for a plugin that did not load, so that its fits are failed rows."""

    name: str
    description: str
    broken: bool = True  # a setting, so that a checkpoint's failures do not outlive the repair

    def fit(self, train: Sample, *, seed: int, select: bool) -> Fitted:
        raise MisaemError(f"The plugin {self.name!r} is broken: {self.description}")


def list_plugins() -> pd.DataFrame:
    """List the installed comparators, and the plugins that could not be loaded.

    Returns
    -------
    DataFrame
        Columns name, source (the package and its version), families, status and description.
        The status is "ok", "broken" (the description holds the error) or "shadowed" (another
        plugin has that name, and is the one used).
    """
    rows = []
    for point in _entry_points():
        for method in _load(point):
            families, status = ", ".join(method.families), "ok"
            if isinstance(method, _Broken):
                families, status = "", "broken"
            elif _find(method.name) is not method:
                status = "shadowed"
            rows.append((method.name, _source(point), families, status, method.description))
    return pd.DataFrame(rows, columns=["name", "source", "families", "status", "description"])


def resolve(
    methods: Iterable[str | Comparator] | str | Comparator, family: str
) -> list[Comparator]:
    """Turn names into comparators, and check that each suits the outcome."""
    found = [_find(item) if isinstance(item, str) else item for item in check.as_list(methods)]
    for method in found:
        _validate(method)
        if family not in method.families:
            raise InputError(
                f"The method {method.name!r} does not handle a {OUTCOMES[family].kind} outcome. "
                "Leave it out; `pymisaem plugins` shows what each method handles."
            )
    return found


def _entry_points() -> list[metadata.EntryPoint]:
    # Ours come first, so that installing a plugin never changes what a built-in name means.
    points = metadata.entry_points(group=GROUP)
    # Reading a package's name parses all its metadata.
    names = {dist: dist.name if dist else "" for dist in {point.dist for point in points}}
    return sorted(points, key=lambda p: (names[p.dist] != GROUP, names[p.dist], p.name))


def _source(point: metadata.EntryPoint) -> str:
    return f"{point.dist.name} {point.dist.version}" if point.dist else point.value


def _find(name: str) -> Comparator:
    # An entry point named after the method is tried first, which leaves the others unloaded.
    known: list[Comparator] = []
    for point in sorted(_entry_points(), key=lambda point: point.name != name):
        for method in _load(point):
            if method.name == name:
                return method
            known.append(method)
    working = [method.name for method in known if not isinstance(method, _Broken)]
    broken = [method.name for method in known if isinstance(method, _Broken)]
    raise InputError(
        f"There is no method {name!r}.{suggest(name, working)} "
        + (f"Installed: {quoted(working, most=30)}." if working else "Install pymisaem with pip.")
        + (f" Broken plugins: {quoted(broken)}; see `pymisaem plugins`." if broken else "")
    )


def _load(point: metadata.EntryPoint) -> tuple[Comparator, ...]:
    return _load_once(point.name, point.value, _source(point))


@functools.cache
def _load_once(name: str, value: str, source: str) -> tuple[Comparator, ...]:
    # One manager a plugin: pluggy abandons a hook call at the first exception.
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(interface)
    try:
        manager.register(metadata.EntryPoint(name, value, GROUP).load(), name)
        manager.check_pending()
        offered = [method for group in manager.hook.pymisaem_comparators() for method in group]
        if not offered:
            raise InputError("It offers no comparator from a pymisaem_comparators hook.")
        for method in offered:
            _validate(method)
    except (Exception, SystemExit) as error:
        return (_Broken(name, f"{type(error).__name__}: {error}"),)
    return tuple(offered)


def _validate(method: Any) -> None:
    if not isinstance(method, Comparator):
        raise InputError(
            f"A method must be a name or an instance of pymisaem.comparison.Comparator, "
            f"not {method!r}."
        )
    if not isinstance(getattr(method, "name", None), str) or not method.name:
        raise InputError(f"The comparator {type(method).__name__} needs a name. Set its `name`.")
    if not method.families or not set(method.families) <= set(COMPARED_FAMILIES):
        raise InputError(
            f"The families of {method.name!r} must be a tuple of {quoted(COMPARED_FAMILIES)}, "
            f"not {method.families!r}."
        )
