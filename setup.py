import re
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "flexwing_control"
SOURCE = (Path(__file__).parent / NAME / "__init__.py").read_text(encoding="utf-8")
NODES = ["plant", "controller", "riccati", "recorder", "mavlink", "odometry"]
MESSAGES = ["diagnostic-msgs", "nav-msgs", "rosgraph-msgs", "sensor-msgs", "std-msgs", "std-srvs"]

setup(
    name=NAME,
    version=re.search(r'__version__ = "(.+)"', SOURCE).group(1),
    description="Model-free learning flight control for a flexible-wing aircraft, on ROS 2",
    license="Apache-2.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "analysis/report/*.css", "analysis/report/*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.yaml") + glob("config/*.param")),
    ],
    python_requires=">=3.10",
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "PyYAML",
        # The rest is imported only where it is used, never on the control path.
        "joblib>=1.4",
        "lz4",
        "matplotlib",
        "mcap>=1.6",
        "plotly",
        "pymavlink",
        "pyserial",
        "pyulog",
        "rosbags>=0.11",
        "tqdm",
        "zstandard",
    ],
    extras_require={
        # ROS 2 as wheels, for machines without it. Never install these over a real ROS.
        "ros": ["ros-rclpy[fastrtps]>=9.1.2,<10", *(f"ros-{name}" for name in MESSAGES)],
        "ros-jazzy": [
            "ros-jazzy-rclpy",
            "ros-jazzy-rmw-fastrtps-cpp",
            *(f"ros-jazzy-{name}" for name in MESSAGES),
        ],
        "dask": ["dask[distributed]"],
        "jsbsim": ["jsbsim>=1.3.3"],
        "test": ["pytest", "pytest-timeout", "pytest-xdist", "hypothesis"],
        # Pinned, because benchmarks/mutants.py reads the results through mutmut's own modules.
        "mutants": ["mutmut>=3.10,<3.11", "pytest>=8.4"],
        "dev": ["control", "import-linter", "mypy", "psutil", "ruff", "types-PyYAML", "types-tqdm"],
    },
    entry_points={
        "console_scripts": [
            f"flexwing = {NAME}.cli.main:main",
            *(f"{node}_node = {NAME}.nodes.entry:{node}_node" for node in NODES),
        ]
    },
)
