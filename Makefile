# Each target sets up what it needs: with the sourced ROS if there is one, else with ROS wheels in a local venv.
#
#   make setup                      build the environment; then use scripts/in-ros COMMAND, or source scripts/activate
#   make demo                       localize a simulated car over ROS 2, and write a report
#   make test [TESTS=test/solve]    run the tests
#   make lint                       run ruff and mypy
#   make bench [RECORDINGS=folder]  time and score against the peers; BENCHMARKS=fix runs one
#   make paper [QUICK=1]            reproduce the paper's figures
#
# TDLOC_ROS=kilted picks the Kilted wheels.

BENCHMARKS ?= fix track pose smooth no_ids sound sound_sites faulty_sites reviews node calibrate survey align speed
python := scripts/in-ros python

.PHONY: setup demo test lint bench paper
.NOTPARALLEL:

setup:
	@scripts/setup
	@echo 'Ready. Try `scripts/in-ros tdloc --help`, or `source scripts/activate` to have tdloc in this shell.'

demo:
	@$(python) -m tdloc_ros.nodes.demo

# The node tests run real processes in real time, so they get the machine to themselves.
test:
	@scripts/setup test,reference
ifdef TESTS
	$(python) -m pytest --require-ros $(TESTS)
else
	OPENBLAS_NUM_THREADS=1 $(python) -m pytest --require-ros --ignore test/nodes -n auto --maxprocesses 4 --dist loadfile
	$(python) -m pytest --require-ros test/nodes
endif

lint:
	@scripts/setup lint
	$(python) -m ruff check
	$(python) -m ruff format --check
	$(python) -m mypy

bench: $(BENCHMARKS:%=bench-%)

bench-track: flags = $(if $(RECORDINGS),--recordings "$(RECORDINGS)")
bench-%:
	@scripts/setup bench,reference
	$(python) -m benchmarks.$* $(flags)

paper:
	$(python) -m benchmarks.paper $(if $(filter-out 0,$(QUICK)),--quick)
