"""The rules of docs/development.rst that ruff and import-linter cannot state."""

import ast
from pathlib import Path

import pytest

import specres

ROOT = Path(specres.__file__).parent
FOLDERS = sorted(path.parent for path in ROOT.rglob("__init__.py"))


def test_no_result_reaches_a_solver():
    readers = [
        path.name
        for path in (ROOT / "results").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr == "solver"
    ]
    assert not readers


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_is_small_and_states_its_job(folder):
    assert len([path for path in folder.glob("*.py") if path.name != "__init__.py"]) <= 15
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))


def test_a_function_that_another_module_imports_says_what_it_returns():
    """The name and the type say enough of an action, a question, a plot or a refusal."""
    plain = {"None", "NoReturn", "bool", "Figure", "SpecresError"}
    modules = [ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")]
    imports = (n for module in modules for n in ast.walk(module) if isinstance(n, ast.ImportFrom))
    imported = {name.name for node in imports if node.level for name in node.names}
    silent = [
        node.name
        for module in modules
        for node in module.body
        if isinstance(node, ast.FunctionDef) and node.name in imported
        if ast.unparse(node.returns) not in plain and not ast.get_docstring(node)
    ]
    assert not silent
