"""Each model's declaration: its columns, its checks, and how they become its kernel's inputs."""

from . import backorder, eoq, periodic, qr, rsq

MODELS = {module.MODEL.name: module.MODEL for module in (eoq, backorder, qr, periodic, rsq)}
