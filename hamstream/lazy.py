"""Loads a package's public names on first use, so that each command pays only for what it needs."""

import sys
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType


def export_lazily(package: str, homes: Mapping[str, str]) -> None:
    """`homes` gives the module within the package that defines each name, or "" for a package."""

    class Package(ModuleType):
        def __getattr__(self, name: str) -> object:
            if name not in homes:
                raise AttributeError(f"module {package!r} has no attribute {name!r}")
            home = import_module(f"{package}.{homes[name] or name}")
            vars(self)[name] = getattr(home, name) if homes[name] else home
            return vars(self)[name]

        def __setattr__(self, name: str, value: object) -> None:
            # Loading sets/verify.py would otherwise put that module in the place of sets.verify.
            if not (homes.get(name) and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return sorted({*vars(self), *homes})

    sys.modules[package].__class__ = Package
