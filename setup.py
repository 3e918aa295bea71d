"""Builds the compiled core. Everything else is in pyproject.toml.

CHEMOSTAT_CHECKED=1 builds with bounds checks, AddressSanitizer and UBSan (`make sanitize`).
"""

import gc
import multiprocessing
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("CHEMOSTAT_CHECKED") == "1"
NUMPY = Path(np.get_include())
CORE = Path("chemostat/_core")
SHARED = "chemostat._core._cython"  # one copy of the memoryview code shortens the build

# With the limited API, one wheel serves every later Python. Free-threaded ones lack it.
LIMITED = not sysconfig.get_config_var("Py_GIL_DISABLED")
macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")]
if LIMITED:
    macros += [("Py_LIMITED_API", "0x030B0000")]

# Fused multiply-add would make results depend on the processor.
flags = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
# These two passes make an event wait longer for the last one's arithmetic. No result changes.
GCC_EVENT_LOOPS = ["-fno-tree-slp-vectorize", "-fno-tree-sink"]
checks = "-fsanitize=address,undefined,float-cast-overflow"  # processors differ in such casts
sanitizers = [checks, "-fno-sanitize-recover=all"] if CHECKED else []
if CHECKED:
    flags += ["-O1", "-g", *sanitizers]
settings = dict(
    define_macros=macros,
    py_limited_api=LIMITED,
    extra_compile_args=flags,
    extra_link_args=sanitizers,
)


def extension(source: Path) -> Extension:
    libraries = ["npyrandom", "npymath"] if source.parent.name in ("individuals", "_core") else []
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(NUMPY), CORE.as_posix()],
        library_dirs=[str(NUMPY.parent / "lib"), str(NUMPY.parents[1] / "random" / "lib")],
        libraries=libraries + ([] if sys.platform == "win32" else ["m"]),
        **settings,
    )


def translate(modules: list[Extension]) -> None:
    """To C. Only a build needs that, and no sdist or metadata."""
    gc.disable()  # Cython makes little garbage, and would spend a fifth of its time seeking it
    forks = multiprocessing.get_start_method() == "fork"  # or else each worker would run setup
    translated = cythonize(
        modules,
        nthreads=os.cpu_count() if forks else 0,
        shared_utility_qualified_name=SHARED,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "show_performance_hints": not CHECKED,
        },
    )
    by_name = {module.name: module for module in translated}
    for module in modules:
        module.sources, module.depends = by_name[module.name].sources, by_name[module.name].depends


class BuildCore(build_ext):
    def build_extension(self, module: Extension) -> None:
        if module.name.endswith((".ibm", ".bdp")) and self.uses_gcc():
            module.extra_compile_args = flags + GCC_EVENT_LOOPS
        super().build_extension(module)

    def uses_gcc(self) -> bool:
        command = getattr(self.compiler, "compiler_so", None)
        version = subprocess.run([*command, "--version"], capture_output=True) if command else None
        return version is not None and b"Free Software Foundation" in version.stdout

    def run(self) -> None:
        translate(self.extensions)
        super().run()
        # Python would load a module that was built for its own version in place of the new one.
        for module in self.extensions if LIMITED else []:
            name = module.name.rpartition(".")[2] + sysconfig.get_config_var("EXT_SUFFIX")
            Path(self.get_ext_fullpath(module.name)).with_name(name).unlink(missing_ok=True)


setup(
    ext_modules=[
        *(extension(source) for source in sorted(CORE.rglob("*.pyx"))),
        Extension(SHARED, [], **settings),
    ],
    cmdclass={"build_ext": BuildCore},
    options={
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if LIMITED else {},
    },
)
