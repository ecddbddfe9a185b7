"""Check that pmmhmm installs and works in fresh environments outside the checkout.

    wheel    build the abi3 wheel, and install and use it with no Rust on PATH
    sdist    build the source distribution, and install and use it
    git      install the last commit from its git URL, and use it
    oldest   run the tests on the wheel, with the oldest NumPy and SciPy in pyproject.toml

To use it is to run the demo and a fit, and to ask for each extra that is missing.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PARTS = ("wheel", "sdist", "git", "oldest")

FIT = """
import pathlib, sys, numpy, pmmhmm

assert pathlib.Path(pmmhmm.__file__).resolve().is_relative_to(pathlib.Path(sys.prefix).resolve())
system = pmmhmm.systems.workload("short_trace")
model = pmmhmm.fit(system.trajectories, n_states=2, lag=1)
assert abs(model.timescales[0] / system.timescales[0] - 1) < 0.2, model
numpy.save("labels.npy", system.trajectories[0])
pathlib.Path("run.xtc").write_bytes((1995).to_bytes(4, "big") + bytes(100))
pathlib.Path("patch.abf").write_bytes(b"ABF2" + bytes(range(100)))
"""
FIT_COMMAND = ("fit", "labels.npy", "--states", "2", "--lag", "1")
NEEDS_EXTRA = {
    "dask": (*FIT_COMMAND, "--scheduler", "1"),
    "mdtraj": ("inspect", "run.xtc", "--topology", "run.xtc"),
    "pyabf": ("inspect", "patch.abf"),
}


class Environment:
    """A new virtual environment, with an empty folder to work in."""

    def __init__(self, folder: Path, *, rust: bool) -> None:
        venv.create(folder / "venv", with_pip=True)
        self.programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        self.folder = folder / "work"
        self.folder.mkdir()
        path = [entry for entry in os.get_exec_path() if rust or not _holds_rust(entry)]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        self.variables = inherited | {"PATH": os.pathsep.join([str(self.programs), *path]), "PYTHONUTF8": "1"}

    def run(self, program: str, *arguments: str | Path, cwd: Path | None = None) -> None:
        """Run one of the environment's programs, and show what it prints."""
        done = subprocess.run(self._command(program, arguments), cwd=cwd or self.folder, env=self.variables)
        _expect(done.returncode == 0, f"{program} ended with status {done.returncode}")

    def capture(self, program: str, *arguments: str) -> subprocess.CompletedProcess[str]:
        command = self._command(program, arguments)
        return subprocess.run(
            command, cwd=self.folder, env=self.variables, capture_output=True, encoding="utf-8"
        )

    def install(self, *arguments: str | Path) -> None:
        options = ("--quiet", "--no-compile", "--disable-pip-version-check")
        self.run("python", "-m", "pip", "install", *options, *arguments)

    def _command(self, program: str, arguments: tuple[str | Path, ...]) -> list[str | Path]:
        print("$", shlex.join([program, *map(str, arguments)]), flush=True)
        return [self.programs / program, *arguments]


class Checks:
    """The parts, which share a scratch folder and the wheel."""

    def __init__(self, scratch: Path, built_wheel: Path | None) -> None:
        self.scratch, self.built_wheel = scratch, built_wheel

    def wheel(self) -> None:
        name = self._wheel_file.name
        _expect("-abi3-" in name, f"{name} is not an abi3 wheel")
        _expect(sys.platform != "linux" or "manylinux" in name, f"{name} is not a manylinux wheel")
        environment = Environment(self.scratch / "wheel", rust=False)
        environment.install(self._wheel_file)
        _use(environment)

    def sdist(self) -> None:
        self._install_from_source("sdist", self._build("*.tar.gz", "sdist"))

    def git(self) -> None:
        self._install_from_source("git", f"git+{ROOT.as_uri()}")

    def oldest(self) -> None:
        declared = PYPROJECT["project"]["dependencies"]
        pins = [line.replace(">=", "==") for line in declared if line.startswith(("numpy>=", "scipy>="))]
        _expect(len(pins) == 2, "pyproject.toml does not give the oldest NumPy and SciPy")
        environment = Environment(self.scratch / "oldest", rust=False)
        environment.install("--prefer-binary", f"{self._wheel_file}[test]", *pins)
        environment.run(
            "python", "-m", "pytest", "-q", "-n2", "--dist=loadfile", "-p", "no:cacheprovider", cwd=ROOT
        )

    def _install_from_source(self, part: str, source: str | Path) -> None:
        environment = Environment(self.scratch / part, rust=True)
        environment.variables.pop("CARGO_TARGET_DIR", None)  # an earlier build could hide a missing file
        environment.install(source)
        _use(environment)

    @functools.cached_property
    def _wheel_file(self) -> Path:
        return self.built_wheel or self._build("*.whl", "build", "--release", "--locked")

    @functools.cached_property
    def _builder(self) -> Environment:
        environment = Environment(self.scratch / "builder", rust=True)
        environment.install(*PYPROJECT["build-system"]["requires"])
        return environment

    def _build(self, pattern: str, *arguments: str) -> Path:
        self._builder.run("maturin", *arguments, "--out", self._builder.folder, cwd=ROOT)
        (built,) = self._builder.folder.glob(pattern)
        return built


def _use(environment: Environment) -> None:
    environment.run("pmmhmm", "demo")
    _expect((environment.folder / "pmmhmm-demo.html").is_file(), "the demo wrote no report")

    (environment.folder / "fit.py").write_text(FIT, encoding="utf-8")
    environment.run("python", "fit.py")
    done = environment.capture("pmmhmm", *FIT_COMMAND, "--json")
    _expect(done.returncode == 0 and bool(json.loads(done.stdout)), f"the fit failed:\n{done.stderr}")

    for package, arguments in NEEDS_EXTRA.items():
        done = environment.capture("pmmhmm", *arguments)
        message = " ".join(done.stderr.split())
        _expect(
            done.returncode != 0 and f'pip install "{package}' in message and "Traceback" not in message,
            f"without {package}, the command that installs it was not given:\n{done.stderr}",
        )
        print(message, flush=True)


def _holds_rust(folder: str) -> bool:
    return any(shutil.which(tool, path=folder) for tool in ("cargo", "rustc"))


def _expect(condition: bool, failure: str) -> None:
    if not condition:
        sys.exit(f"check_install: {failure}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="the parts to check; all by default")
    parser.add_argument("--wheel", type=Path, metavar="PATH", help="use this wheel, and build none")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}. Choose from: {', '.join(PARTS)}")
    if options.wheel and not options.wheel.is_file():
        parser.error(f"there is no wheel at {options.wheel}")

    with tempfile.TemporaryDirectory(prefix="pmmhmm-install-") as scratch:
        checks = Checks(Path(scratch), options.wheel and options.wheel.resolve())
        for part in dict.fromkeys(options.parts or PARTS):
            getattr(checks, part)()
            print(f"check_install: {part} passed", flush=True)


if __name__ == "__main__":
    main()
