"""Compile a recipe's entry points for this processor. `native` runs this as a child process."""

import base64
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import store, translations
from .machine import optimised, processor, target_machine


def modules(recipe: tuple[str, ...], constant: Sequence[int]) -> dict[str, dict[str, Any]]:
    """Return each entry point, with its optimised LLVM module as `code`.

    Numba's part may have come with the package. If not, it is kept for other processors too.
    """

    def translated() -> bytes:
        from .translator import translate

        return translate(*recipe)

    if (shipped := translations.path_of(recipe)).exists():
        entries = json.loads(shipped.read_bytes())
    else:
        entries = json.loads(store.remembered(recipe, processor()[0], translated))
    return {
        name: entry | {"code": optimised(base64.b64decode(entry["code"]), entry["types"], constant)}
        for name, entry in entries.items()
    }


def main(request: str, result: str) -> None:
    """Compile the recipe in a JSON request, and write its object code to the file `result`."""
    recipe, constant = json.loads(request)
    entries = modules(tuple(recipe), constant)
    for entry in entries.values():
        entry["code"] = base64.b64encode(target_machine().emit_object(entry["code"])).decode()
    Path(result).write_text(json.dumps(entries))


if __name__ == "__main__":
    main(*sys.argv[1:])
    os._exit(0)  # Freeing Numba's objects one by one would take a second.
