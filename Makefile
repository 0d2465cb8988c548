# Every target creates the environment that it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
RUN = PATH="$(abspath $(VENV))/bin:$$PATH"

.PHONY: demo test lint docs bench clean

demo: $(VENV)/installed
	$(RUN) sh flows/demo.sh demo

test: $(VENV)/installed-dev
	$(RUN) python -m pytest -n 4 --dist loadgroup

lint: $(VENV)/installed-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

docs: $(VENV)/installed
	$(RUN) python docs/make_reference.py >docs/reference.md

bench: $(VENV)/installed-dev
	$(RUN) python benchmarks/speed.py

clean:
	rm -rf $(VENV) build dist demo suflows.egg-info sugabor/_compiled/*.so

$(VENV)/installed: setup.cfg setup.py $(wildcard sugabor/_compiled/*.[ch])
	$(PYTHON) -m venv $(VENV)
	$(RUN) python -m pip install -q -e .
	$(RUN) python -m compileall -q suflows sugabor
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(RUN) python -m pip install -q -e '.[dev]'
	touch $@
