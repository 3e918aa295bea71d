"""Builds the compiled core. Everything else is in pyproject.toml.

CHEMOSTAT_CHECKED=1 builds with bounds checks, AddressSanitizer and UBSan (`make sanitize`).
"""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("CHEMOSTAT_CHECKED") == "1"
NUMPY = Path(np.get_include())
CORE = Path("chemostat/_core")
SHARED = "chemostat._core._cython"  # one copy of the memoryview code shortens the build

# Fused multiply-add would make results depend on the processor.
flags = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
if CHECKED:
    flags += ["-O1", "-g", *sanitizers]


def extension(source: Path) -> Extension:
    libraries = ["npyrandom", "npymath"] if source.parent.name in ("individuals", "_core") else []
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(NUMPY), CORE.as_posix()],
        library_dirs=[str(NUMPY.parent / "lib"), str(NUMPY.parents[1] / "random" / "lib")],
        libraries=libraries + ([] if sys.platform == "win32" else ["m"]),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=flags,
        extra_link_args=sanitizers,
    )


setup(
    ext_modules=cythonize(
        [
            *(extension(source) for source in sorted(CORE.rglob("*.pyx"))),
            Extension(SHARED, [], extra_compile_args=flags, extra_link_args=sanitizers),
        ],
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
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
