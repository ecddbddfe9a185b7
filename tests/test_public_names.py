"""Whatever is public stays supported, so `public_names.txt` lists it all.

Lines there are only added, or gain optional arguments. Running this file prints the list.
"""

import ast
import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import pmmhmm
from pmmhmm.cli.commands import app


def call(name, function):
    signature = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return f"{name}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"


def class_lines(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("pmmhmm")]
    if issubclass(kind, BaseException):
        yield f"{name}: {', '.join(base.__name__ for base in kind.__bases__)}"
        return
    yield call(name, kind) if kind in BUILT_BY_USERS else name
    members = {member for base in ours for member in [*vars(base), *inspect.get_annotations(base)]}
    members |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for member in sorted(member for member in members if not member.startswith("_")):
        value = inspect.getattr_static(kind, member, None)
        yield call(f"{name}.{member}", value) if inspect.isfunction(value) else f"{name}.{member}"


BUILT_BY_USERS = [
    getattr(pmmhmm, name)
    for name in (
        "Trajectories",
        "Bins",
        "HMM",
        "MSM",
        "Discrete",
        "Gaussian",
        "VonMises",
        "Photons",
        "Scheme",
        "Files",
    )
]


def public_lines():
    for module in (pmmhmm, pmmhmm.plot, pmmhmm.systems):
        for name in sorted(module.__all__):
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value):
                yield from class_lines(full, value)
            else:
                yield call(full, value) if callable(value) else full
    for command in sorted(name for name in app if not name.startswith("-")):
        arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
        flags = {
            name
            for argument in arguments
            if not argument.children
            for name in argument.names
            if name.startswith("-")
        }
        yield from (f"pmmhmm {command} {flag}" for flag in sorted(flags))


def test_the_public_names_are_the_pinned_ones():
    assert list(public_lines()) == Path(__file__).with_name("public_names.txt").read_text().splitlines()


def test_type_checkers_see_the_same_names():
    stub = ast.parse(Path(pmmhmm.__file__).with_suffix(".pyi").read_text())
    imported = {
        alias.asname for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    assert imported == set(pmmhmm.__all__)


def test_a_fit_loads_no_plotting_or_optional_library():
    source = "import sys, pmmhmm; print(pmmhmm.fit([0, 0, 0, 1, 1, 1] * 9, 2, 1)); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", source], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "pmmhmm._core" in loaded
    assert not {"matplotlib", "h5py", "pandas", "sklearn", "dask", "jinja2", "deeptime"} & set(loaded)


if __name__ == "__main__":
    print(*public_lines(), sep="\n")
