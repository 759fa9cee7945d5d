"""Each model's declaration: its columns, its checks, and how they become its kernel's inputs."""

import importlib

from ..spec.job import MODEL_NAMES
from . import shared
from .declaration import Model

MODELS: dict[str, Model] = {name: importlib.import_module(f"{__name__}.{name}").MODEL for name in MODEL_NAMES}


def columns_of(models: list[str]) -> list[str]:
    """Return the numeric columns that any of these models reads."""
    return list(dict.fromkeys([*shared.COLUMNS, *(name for model in models for name in MODELS[model].columns)]))
