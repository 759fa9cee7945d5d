"""Adding a model takes only the documented steps, and a kernel that does not fit is refused before it can compute."""

import ast
import graphlib
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace
from typing import NamedTuple

import llvmlite.binding as llvm
import numba
import numpy as np
import polars as pl
import pytest

from invbatch.study import precompile
from invbatch_kernels import CompileError, contract, machine, native, translations, translator

from .conftest import ROOT, finish, spawn


def test_rsq_under_another_name_behaves_as_rsq(cli, tmp_path):
    install = tmp_path / "install"
    for package in (ROOT / "invbatch", ROOT / "kernels" / "invbatch_kernels"):
        shutil.copytree(package, install / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    kernels = install / "invbatch_kernels/models"
    models = install / "invbatch/models"
    shutil.copy(kernels / "rsq_counts.py", kernels / "twin_counts.py")
    declaration = (models / "rsq.py").read_text().replace('"rsq"', '"twin"').replace('"rsq_counts"', '"twin_counts"')
    (models / "twin.py").write_text(declaration)
    job = install / "invbatch/spec/job.py"
    job.write_text(job.read_text().replace('MODEL_NAMES = ("eoq",', 'MODEL_NAMES = ("twin", "eoq",'))

    cli("example demo --rows 12")
    items = pl.read_parquet("demo/items.parquet").drop("pack_size")
    items[0, "demand"] = 0
    items[0, "on_hand"] = -0.5
    items.write_parquet("items.parquet")
    flags = ("--config", "demo/service.toml", "--distribution", "negbin")
    commands = [
        ("solve", "items.parquet", "--detail", "--budget", 2e4 + items["unit_cost"].dot(items["demand"]) / 4),
        ("backtest", "demo/sales.csv", "--items", "items.parquet", "--from", "2025-05-05", "--every", 9),
    ]
    for command in commands:
        for model in ("rsq", "twin"):
            arguments = (*command, *flags, "--model", model, "-o", f"{model}-{command[0]}.parquet")
            assert finish(spawn(*arguments, environment={"PYTHONPATH": str(install)})).code == 0
        assert pl.read_parquet(f"twin-{command[0]}.parquet").equals(pl.read_parquet(f"rsq-{command[0]}.parquet"))
    assert pl.read_parquet("twin-solve.parquet")["order_now"][0] == 1


def test_a_kernel_that_lacks_an_input_is_refused():
    class Item(NamedTuple):
        demand: float
        order_cost: float
        holding_cost: float
        min_quantity: float
        max_quantity: float
        min_protection: float

    with pytest.raises(TypeError, match="lacks max_protection, pack_size"):
        contract.check_kernel(SimpleNamespace(Item=Item, __name__="partial"))


def test_a_measure_that_only_the_layout_knows_is_refused(monkeypatch):
    monkeypatch.setattr(contract, "MEASURES", (*contract.MEASURES, "ninth"))
    with pytest.raises(TypeError, match="the same measures"):
        contract.check_kernel(None)


def test_an_untested_numba_is_refused(monkeypatch):
    translator.check_versions()
    monkeypatch.setattr(numba, "__version__", "0.99.0")
    with pytest.raises(SystemExit, match=r"0\.99\.0 is installed"):
        translator.check_versions()


def test_another_calling_convention_is_refused():
    machine.check_convention(llvm.parse_assembly("declare i32 @kernel(ptr, ptr, ptr, i64)"), ("d", "int"))
    with pytest.raises(CompileError, match="convention"):
        machine.check_convention(llvm.parse_assembly("declare i64 @kernel(ptr, ptr, i64)"), ("d", "int"))


def test_what_the_compiler_prints_is_not_taken_for_code(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('a banner')")
    script = "import numpy; from invbatch.engine.arrays import extent; assert extent(numpy.arange(5.0))[1] == 4"
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "INVBATCH_CACHE_DIR": str(tmp_path / "cache")}
    for _ in range(2):
        assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == 0


def test_a_translation_that_came_with_the_package_is_used_until_its_source_changes(tmp_path):
    package = tmp_path / "invbatch_kernels"
    shutil.copytree(translations.PACKAGE, package, ignore=shutil.ignore_patterns("translated", "__pycache__"))
    script = "import sys; from invbatch_kernels import compiler; compiler.modules(('scans',), ()); print(*sys.modules)"

    def run(*arguments):
        environment = os.environ | translations.NUMBA_SETTINGS | {"INVBATCH_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True).split()

    run("-m", "invbatch_kernels.translator", "scans")
    assert "numba" not in run("-c", script)
    (package / "lanes.py").write_text((package / "lanes.py").read_text() + "# An edit to a callee.\n")
    assert "numba" in run("-c", script)


def test_a_kernel_refuses_an_array_of_another_type():
    with pytest.raises(TypeError, match="float64"):
        native.Kernel("scans:extent")(np.arange(3), 3, np.empty(3))


def test_after_compile_a_night_compiles_nothing(cli, monkeypatch):
    """Every recipe that the night loads was asked for, whatever the cache held already."""
    asked = []
    loaded = []
    load = native._loaded
    monkeypatch.setattr(precompile, "compile_together", lambda recipes, threads: asked.extend(recipes))
    monkeypatch.setattr(native, "_loaded", lambda recipe, *rest: loaded.append(recipe) or load(recipe, *rest))
    cli("example demo --rows 150")
    assert "rsq are in" in cli("compile --config demo/service.toml").out
    files = "demo/items.parquet --config demo/service.toml --sales demo/sales.csv --as-of 2025-06-30 -o plan.csv"
    assert cli(f"solve {files} --set price_breaks=9999:0.001").code == 0
    assert {("knapsack",), ("series",)} <= set(loaded) <= set(asked)


def modules():
    paths = [*(ROOT / "invbatch").rglob("*.py"), *(ROOT / "kernels").rglob("*.py")]
    return {path: ast.parse(path.read_text(encoding="utf-8")) for path in paths}


def test_no_modules_import_each_other():
    """Imports for type checking count too. The package itself is left out, since it loads its functions late."""
    imports = {}
    for path, tree in modules().items():
        imports[path] = set()
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level):
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                found = [
                    base / f"{name.name}.py",
                    base.with_suffix(".py"),
                    base / name.name / "__init__.py",
                    base / "__init__.py",
                ]
                imports[path].add(next(file for file in found if file.exists()))
    del imports[ROOT / "invbatch" / "__init__.py"]
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > len(imports)


def test_every_function_that_another_module_imports_has_a_docstring():
    trees = modules()
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    imported = {name.name for node in nodes if isinstance(node, ast.ImportFrom) for name in node.names}
    functions = [node for tree in trees.values() for node in tree.body if isinstance(node, ast.FunctionDef)]
    assert [node.name for node in functions if node.name in imported and not ast.get_docstring(node)] == []
