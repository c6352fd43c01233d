"""Builds the front end's kernel, if there is a compiler. Everything else is in setup.cfg."""

import os
import platform

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext


class BuildLibrary(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        """Not a module's name, since ctypes loads it."""
        return f"{os.path.join(*fullname.split('.'))}.{platform.machine()}.so"


class AnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        """The kernel uses nothing of Python's, so one wheel serves every version."""
        return "py3", "none", super().get_tag()[2]


kernel = Extension(
    "breathcam.features.kernel",
    ["edge/breathcam/features/kernel.c"],
    extra_compile_args=["-O3", "-fopenmp-simd"],
    libraries=["m"],
    optional=True,
)
setup(ext_modules=[kernel], cmdclass={"build_ext": BuildLibrary, "bdist_wheel": AnyPython})
