"""The C engine. If it cannot be built, the package installs without it."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "twisted_oboe.engine._c_engine",
            sources=sorted(glob("twisted_oboe/engine/c/*/*.c")),
            depends=sorted(glob("twisted_oboe/engine/c/*/*.h")),
            include_dirs=["twisted_oboe/engine/c"],
            extra_compile_args=["-O3", "-fno-plt", "-fvisibility=hidden"],
            optional=True,
        )
    ]
)
