from setuptools import find_packages, setup

NAME = "bpda_perception"
setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    # ROS and JetPack bring their own OpenCV, which pip's would hide.
    extras_require={"test": ["pytest"], "opencv": ["opencv-python-headless>=4.5"]},
    install_requires=["huggingface-hub>=0.20", "onnx>=1.14", "onnxruntime>=1.16", "safetensors>=0.4"],
    entry_points={
        "console_scripts": ["perception = bpda_perception.ros.node:main"],
        "rclpy_components": ["bpda_perception::Perception = bpda_perception.ros.node:PerceptionNode"],
    },
)
