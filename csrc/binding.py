"""Describes the C library to cffi: `nmc.h` and each engine's `api.h` are its whole interface."""

import re
from pathlib import Path

from cffi import FFI

ROOT = Path("csrc")
PUBLIC_HEADERS = [ROOT / "nmc.h", *sorted(ROOT.glob("*/api.h"))]
SOURCES = [path for path in sorted(ROOT.rglob("*.c")) if not {"tests", "build"} & set(path.parts)]

builder = FFI()
for header in PUBLIC_HEADERS:
    builder.cdef(re.sub(r"(?m)^#.*$", "", header.read_text(encoding="utf-8")))

# The extension is a top-level module, so that the package also imports inside a checkout, where
# the source folder hides the installed one. No contraction into fused multiply-adds: a seed must
# give the same numbers on every instruction set.
builder.set_source(
    "_qiskit_nmc",
    "\n".join(f'#include "{header.relative_to(ROOT).as_posix()}"' for header in PUBLIC_HEADERS),
    sources=[str(path) for path in SOURCES],
    depends=[str(path) for path in sorted(ROOT.rglob("*.h"))],
    include_dirs=[str(ROOT)],
    libraries=["m"],
    extra_compile_args=[
        "-std=c11",
        "-D_DEFAULT_SOURCE",
        "-O3",
        "-g1",
        "-ffp-contract=off",
        "-fvisibility=hidden",
        "-pthread",
    ],
    extra_link_args=["-pthread"],
)
