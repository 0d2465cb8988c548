# Every target creates the environment that it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
RUN = PATH="$(abspath $(VENV))/bin:$$PATH"

.PHONY: demo test lint docs pictures bench clean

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

# DATA=FOLDER also redraws the README's picture, which needs SU and the field file east-texas.su.
pictures: $(VENV)/installed
	$(RUN) python docs/make_pictures.py docs/pictures
	$(if $(DATA),$(RUN) python benchmarks/field_picture.py "$(DATA)" docs/pictures/east-texas.png)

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
