from pathlib import Path

from setuptools import find_packages, setup

NAME = "bpda_bringup"
SHARED = ("config", "launch")
setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *((f"share/{NAME}/{folder}", [str(path) for path in Path(folder).glob("*.*")]) for folder in SHARED),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": ["container = bpda_bringup.ros.container:main", "player = bpda_bringup.ros.player:main"]
    },
)
