"""The layers of the package, and the names that it shows."""

import ast
import doctest
import graphlib
import inspect
import pydoc
import re

import pytest
from commands import ROOT, python

import parert

# A folder imports only from itself and from those before it.
LAYERS = """parallel options mesh linalg fem inverse/problem inverse inverse/step inverse/evidence
inverse/covariance inverse/engine inverse/rules inverse/series ert/survey ert/geometry ert/data
ert/forward ert/model ert/units ert/sounding ert/posterior ert/design ert/inversion ert/series
io/text io/surveys io plot export run api studies/paper studies/scaling cli""".split()  # noqa: SIM905
# The formats of surveys write through this one module of io/.
EXCEPTIONS = {("io/surveys", "parert.io.atomic")}
MODULES = sorted(p for p in (ROOT / "parert").rglob("*.py") if not p.name.startswith("__"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, path
            is_folder = (ROOT / node.module.replace(".", "/")).is_dir() and "." in node.module
            yield from (f"{node.module}.{a.name}" if is_folder else node.module for a in node.names)


def layer_of(path):
    return path.parent.relative_to(ROOT / "parert").as_posix()


def test_imports_point_to_earlier_layers_only():
    assert {layer_of(path) for path in MODULES} == set(LAYERS)
    wrong = [
        (path, name)
        for path in MODULES
        for name in imports(path)
        if name.startswith("parert.")
        and LAYERS.index("/".join(name.split(".")[1:-1])) > LAYERS.index(layer_of(path))
        and (layer_of(path), name) not in EXCEPTIONS
    ]
    assert not wrong


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in MODULES}
    graph = {name: names.keys() & set(imports(path)) for name, path in names.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_planners_ask_which_solver_is_in_use():
    asks = re.compile(r"solver (==|!=|in|not in) [\"(]")
    # The paper's studies sort and label finished runs, and Settings refuses unknown names.
    running = [path for path in MODULES if layer_of(path) not in ("studies/paper", "inverse")]
    asking = {path.name for path in running if asks.search(path.read_text())}
    assert asking == {"planner.py", "plan.py"}


def test_the_solver_knows_no_option_and_only_the_command_line_knows_argparse():
    for path in MODULES:
        names = set(imports(path))
        assert "argparse" not in names or layer_of(path) == "cli", path
        if layer_of(path).startswith(("linalg", "fem", "inverse")):
            assert not any(name.startswith("parert.options") for name in names), path


def test_every_kernel_has_our_decorator_and_so_our_cache():
    assert [path.name for path in MODULES if re.search(r"\bn?jit\b", path.read_text())] == [
        "compiled.py"
    ]


def test_the_command_line_is_parsed_before_petsc_starts():
    code = "import sys, parert.cli.parser, parert.cli.commands; print('petsc4py' in sys.modules)"
    assert python("-c", code).stdout.strip() == "False"


def test_every_public_name_is_listed_and_documented():
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("api.md", "solver.md"))
    assert dir(parert) == sorted(parert.__all__)
    for name in parert.__all__:
        assert getattr(parert, name).__doc__
        assert name in manual


def test_help_shows_the_real_keywords():
    parameters = inspect.signature(parert.invert).parameters
    assert (parameters["max_steps"].default, parameters["max_steps"].annotation) == (20, int)
    assert "options" not in parameters
    assert "vertical_weight: The weight of vertical" in pydoc.render_doc(parert.invert)


WITH_EXAMPLES = [path for path in MODULES if ">>>" in path.read_text()]


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_in_docstrings_run(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    results = doctest.testmod(pydoc.locate(name))
    assert results.attempted == path.read_text().count(">>>")
    assert not results.failed
