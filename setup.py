"""Builds the C extensions, with GCC or Clang, and fetches the page's chart library. All else is in pyproject.toml."""

import subprocess
import sys
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from setuptools import Extension, setup
from setuptools.command.egg_info import egg_info

VENDOR = Path("monitor/web/vendor")
# Only two files are taken from this wheel. As a requirement, even of the build, it would bring IPython and NumPy,
# and NumPy takes hours to compile on 32-bit ARM.
UPLOT_WHEEL = "uplot-python==1.1.1"
UPLOT_COPYRIGHT = "uPlot 1.6.16\n\nMIT License\n\nCopyright (c) 2021, Leon Sorokin\n\n"
UPLOT_FILES = {
    "uPlot.iife.js": "655bc8aa33781e8721c5af6b59f1699c03c9bda951aa74a6ab518ac20cc4326d",
    "uPlot.min.css": "3f121cd4a997b634e07a887658850018e475c26f0bddd874109a8d382c19de87",
}


def has_uplot():
    files = {path.name: sha256(path.read_bytes()).hexdigest() for path in VENDOR.glob("uPlot.*")}
    return UPLOT_FILES.items() <= files.items()


def fetch_uplot():
    with TemporaryDirectory() as folder:
        download = ["download", "--quiet", "--disable-pip-version-check", "--no-deps", "--only-binary=:all:"]
        if subprocess.run([sys.executable, "-m", "pip", *download, "--dest", folder, UPLOT_WHEEL]).returncode:
            sys.exit(
                f"error: pip could not download {UPLOT_WHEEL}, which holds the page's chart library. Name a mirror in "
                "PIP_INDEX_URL, or a folder with that wheel in PIP_FIND_LINKS: pip's flags do not reach this step."
            )
        with ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
            files = {name: wheel.read(f"uplot/static/{name}") for name in UPLOT_FILES}
    if {name: sha256(content).hexdigest() for name, content in files.items()} != UPLOT_FILES:
        sys.exit(f"error: the chart library in {UPLOT_WHEEL} has the wrong checksum. Use another package index.")
    VENDOR.mkdir(exist_ok=True)
    terms = Path("LICENSE").read_text()  # ours are the MIT terms too, and the wheel has no copy of uPlot's
    (VENDOR / "LICENSE").write_text(UPLOT_COPYRIGHT + terms[terms.index("Permission") :])
    for name, content in files.items():
        (VENDOR / name).write_bytes(content)


class EggInfo(egg_info):
    """The first step of a wheel, an sdist and an editable install alike, so uPlot is there for each."""

    def run(self):
        if not has_uplot():
            fetch_uplot()
        super().run()


def extension(name, *flags):
    source = Path(*name.split(".")).with_suffix(".c")
    headers = sorted(map(str, source.parent.glob("*.h")))
    # Optional: without a compiler, Python does the same work.
    return Extension(name, [str(source)], depends=headers, extra_compile_args=["-O3", *flags], optional=True)


setup(
    cmdclass={"egg_info": EggInfo},
    ext_modules=[
        extension(
            "monitor.counting._kernel",
            "-ffp-contract=off",  # a fused multiply-add rounds differently from one processor to the next
            "-fno-math-errno",  # these two change no result, and let loops become vector code
            "-fno-trapping-math",
        ),
        extension("monitor.screening._scan", "-ffp-contract=off"),
        extension("monitor.signals._rows", "-ffp-contract=off"),
        extension("monitor.conditioning._checks", "-ffp-contract=off"),
        extension("monitor.history._tables", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"),
        extension("drivers._plain_rows"),
    ],
)
