# Every target installs what it needs into a virtual environment in this folder.
PYTHON ?= python3
PYTHON310 ?= $(shell .ci/find-python 3.10)
NEWEST_PYTHON ?= $(shell .ci/find-python 3.14 3.13 3.12 3.11)
PIP = -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint test-humble test-newest figures turned speed lock clean

demo: .venv/installed
	.venv/bin/bpda run victoria-park --out results/victoria-park

test: lint test-humble test-newest

lint: .venv-newest/installed
	.venv-newest/bin/ruff check .
	.venv-newest/bin/ruff format --check .
	.venv-newest/bin/mypy
	.venv-newest/bin/lint-imports --no-cache

test-humble test-newest: test-%: .venv-%/installed
	.venv-$*/bin/pytest -q

figures turned speed: .venv/installed
	.venv/bin/python test/benchmark.py $@

# $(1): the interpreter; $(2): the lock
define install
	@test -n "$(1)" || { echo "no suitable Python: set PYTHON310 or NEWEST_PYTHON to its path" >&2; exit 1; }
	$(1) -m venv --clear $(@D)
	$(@D)/bin/python $(PIP) $(2) --editable .
	@touch $@
endef

.venv/installed: pyproject.toml requirements/humble.txt requirements/newest.txt
	@echo "Installing into .venv"
	$(call install,$(PYTHON),--constraint requirements/$(shell $(PYTHON) -c 'import sys; print("humble" if sys.version_info < (3, 11) else "newest")').txt)

.venv-humble/installed: pyproject.toml requirements/humble.txt
	$(call install,$(PYTHON310),--requirement requirements/humble.txt)

.venv-newest/installed: pyproject.toml requirements/newest.txt
	$(call install,$(NEWEST_PYTHON),--requirement requirements/newest.txt)

# Needs uv.
LOCK = uv pip compile --quiet --upgrade --no-header --no-annotate pyproject.toml --group test
lock:
	$(LOCK) requirements/humble.in --python-version 3.10 --output-file requirements/humble.txt
	$(LOCK) --group lint --universal --python-version 3.11 --output-file requirements/newest.txt

clean:
	rm -rf .venv .venv-humble .venv-newest results
