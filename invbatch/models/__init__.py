"""Each model's declaration: its columns, its checks, and how they become its kernel's inputs."""

from . import backorder, eoq, periodic, qr, rsq, shared

MODELS = {module.MODEL.name: module.MODEL for module in (eoq, backorder, qr, periodic, rsq)}


def columns_of(models: list[str]) -> list[str]:
    """The numeric columns that any of these models reads."""
    return list(dict.fromkeys([*shared.COLUMNS, *(name for model in models for name in MODELS[model].columns)]))
