from setuptools import find_packages, setup

NAME = "bpda_mapping"
setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": ["mapping = bpda_mapping.ros.node:main", "merging = bpda_mapping.ros.merging:main"],
        "rclpy_components": [
            "bpda_mapping::Mapping = bpda_mapping.ros.node:MappingNode",
            "bpda_mapping::Merging = bpda_mapping.ros.merging:MergingNode",
        ],
    },
)
