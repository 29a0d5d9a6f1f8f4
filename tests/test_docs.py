"""The manual's commands and examples run, and its references are complete."""

import ast
import pkgutil
import re
from dataclasses import fields

import pytest
from cases import ROOT, blocks

import qe_paoflow
from qe_paoflow.espresso.settings import ExtraSettings, ModelSettings, ProjwfcSettings


@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_python_examples(case):
    case("si")
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert 0.4 < names["gap"] < 0.6  # silicon's gap in the LDA
    assert names["on_p"].shape == names["dos"].energies.shape


def test_the_trace_of_a_job_names_real_functions():
    names = re.findall(r"^ *([\w.]+)", blocks("architecture.md", "text")[0], re.MULTILINE)
    assert len(set(names)) == len(names) > 8
    assert all(callable(pkgutil.resolve_name(f"qe_paoflow.{name}")) for name in names)


def test_every_function_and_class_has_a_docstring():
    missing = []
    for file in (ROOT / "qe_paoflow").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            is_definition = isinstance(node, ast.FunctionDef | ast.ClassDef)
            if is_definition and not node.name.startswith("__") and not ast.get_docstring(node):
                missing.append(f"{file.relative_to(ROOT)}: {node.name}")
    assert missing == []


def test_every_variable_and_public_name_is_listed():
    reference, interface = ((ROOT / "docs" / page).read_text() for page in ("input.md", "python.md"))
    for owner in (ProjwfcSettings, ModelSettings, ExtraSettings):
        assert [f.name for f in fields(owner) if f"`{f.name}" not in reference.lower()] == []
    assert [name for name in qe_paoflow.__all__ if f"`{name}" not in interface] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        targets = re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())
        assert [target for target in targets if not (page.parent / target).exists()] == []
