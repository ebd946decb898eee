"""There is no ROS for Python 3.8 to test with, so its `ros` modules are at least imported, with ROS left hollow."""

import subprocess
import sys

import pytest

IMPORT_ALL = """
import importlib, importlib.machinery, pkgutil, re, sys, types

class Anything(type):
    __getattr__ = lambda cls, name: hollow(name)

def hollow(name):
    if name.startswith("__"):
        raise AttributeError(name)
    return Anything(name, (), {"__init__": lambda *_, **__: None})

class Ros:
    def find_spec(self, name, *_):
        if re.match(r"(rcl|rospy|rosgraph|tf2|ament|cv_bridge|bpda_noetic|\\w+_(msgs|srvs|interfaces))", name):
            return importlib.machinery.ModuleSpec(name, self, is_package=True)
    create_module = lambda self, spec: types.ModuleType(spec.name)
    exec_module = lambda self, module: setattr(module, "__getattr__", hollow)

sys.meta_path.insert(0, Ros())
for module in pkgutil.walk_packages(importlib.import_module(sys.argv[1]).__path__, sys.argv[1] + "."):
    if not module.name.endswith("__main__"):
        print(importlib.import_module(module.name).__name__)
"""


@pytest.mark.skipif(sys.version_info >= (3, 9), reason="for test/python38")
@pytest.mark.parametrize("package", ["bpda_core", "bpda_perception", "bpda_ros1_bridge"])
def test_every_module_imports(package):
    assert f"{package}.ros." in subprocess.check_output([sys.executable, "-c", IMPORT_ALL, package], text=True)
