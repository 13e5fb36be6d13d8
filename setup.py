"""The C engine. If it cannot be built, the package installs without it."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "twisted_oboe.parsing._c_engine",
            sources=sorted(glob("twisted_oboe/parsing/c/*.c")),
            depends=sorted(glob("twisted_oboe/parsing/c/*.h")),
            extra_compile_args=["-O3", "-fvisibility=hidden"],
            optional=True,
        )
    ]
)
