# Each target sets up the virtual environment that it needs. No ROS installation is used.
PYTHON ?= python3
ARGS ?=

# A sourced ROS installation would shadow the wheels.
unexport PYTHONPATH AMENT_PREFIX_PATH LD_LIBRARY_PATH ROS_DISTRO RMW_IMPLEMENTATION
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: sim test test-jazzy lint mutants bench docs clean

sim: .venv/flies
	.venv/bin/flexwing sim $(ARGS)

test: .venv/develops
	.venv/bin/pytest -n 2 --dist worksteal --timeout 600 $(ARGS)

# The fault matrix's second firmware differs from its first only in MAVLink, and not in ROS.
test-jazzy: .venv-jazzy/flies
	.venv-jazzy/bin/pytest -n 2 --dist worksteal --timeout 600 -m ros \
		--deselect 'test/system/test_fault_matrix.py::test_fault[px4' $(ARGS)

lint: .venv/develops
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

mutants: .venv/mutates
	.venv/bin/python -m benchmarks.mutants $(ARGS)

bench: .venv/develops
	.venv/bin/python -m benchmarks.realtime $(ARGS)

docs: .venv/flies
	.venv/bin/python -m flexwing_control.settings.reference > docs/parameters.md
	.venv/bin/python -m flexwing_control.settings.safety_page docs/safety.md

clean:
	rm -rf .venv .venv-jazzy .mutants *.egg-info

.venv/flies: setup.py
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e ".[ros]"
	touch $@

.venv/develops: .venv/flies
	.venv/bin/pip install -q -e ".[ros,dask,jsbsim,test,dev]"
	touch $@

.venv/mutates: .venv/flies
	.venv/bin/pip install -q -e ".[test,mutants]"
	touch $@

.venv-jazzy/flies: setup.py
	$(PYTHON) -m venv .venv-jazzy
	.venv-jazzy/bin/pip install -q -e ".[ros-jazzy,test]"
	touch $@
