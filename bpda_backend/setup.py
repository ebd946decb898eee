from setuptools import find_packages, setup

NAME = "bpda_backend"
setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": ["backend = bpda_backend.ros.node:main"],
        "rclpy_components": ["bpda_backend::Backend = bpda_backend.ros.node:BackendNode"],
    },
)
