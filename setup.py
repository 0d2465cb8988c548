"""The compiled loops are optional: without a C compiler, the install goes on and numpy serves."""

from setuptools import Extension, setup

loops = Extension(
    "sugabor._compiled._loops",
    ["sugabor/_compiled/loops.c", "sugabor/_compiled/avx2.c"],
    depends=["sugabor/_compiled/lanes.h"],
    extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"],
    optional=True,
)
setup(ext_modules=[loops])
