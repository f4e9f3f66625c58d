"""Builds the counting kernel. Everything else is in pyproject.toml."""

import sys

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "monitor.counting._kernel",
            sources=["monitor/counting/_kernel.c"],
            depends=[f"monitor/counting/{name}.h" for name in ("rainflow", "mean_stress", "pricing")],
            # A fused multiply-add rounds differently, and the figures must not depend on the processor.
            extra_compile_args=["/std:c11"]
            if sys.platform == "win32"
            else ["-O3", "-ffp-contract=off", "-fno-math-errno"],
            optional=True,  # without a compiler, the Python twin counts
        ),
        Extension(
            "drivers._plain_rows",
            sources=["drivers/_plain_rows.c"],
            depends=["drivers/decimal_number.h"],
            extra_compile_args=["/std:c11"] if sys.platform == "win32" else ["-O3"],
            optional=True,  # without a compiler, numpy and Python read all text
        ),
    ]
)
