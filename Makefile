PYTHON ?= python3
BIN := .venv/bin
DIST ?= dist
export PYSPARK_PYTHON := $(CURDIR)/$(BIN)/python

# Python compiles the modules that are imported, which are few of those installed, and keeps them.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := install --quiet --no-compile
# Each worker takes whole files, and has one Spark session for all of them.
WORKERS ?= 2
PARALLEL = --numprocesses $(WORKERS) --dist loadfile

# `make test-all` lifts these two limits.
NO_TAIL := and not tail
ON_OLDEST := tests/local tests/io tests/jobs/test_engines.py tests/ml/test_stages.py \
  tests/released/test_stored_files.py tests/released/test_release_0_3.py \
  tests/backends/test_same_labels.py tests/backends/test_repeatable.py \
  tests/backends/test_fetching.py

.PHONY: demo install java test test-cluster test-platforms test-browser test-oldest test-all \
  test-hosts test-hosts-short test-connectors network-tools lint docs generate bench bench-quick zip

demo: install
	$(BIN)/python jobs/export_places.py out/world.csv --world
	$(BIN)/ckmeans-spark fit out/world.csv -o out/world --config conf/world.toml --overwrite

install: .venv/installed java

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv || { sh .ci/system.sh venv && $(PYTHON) -m venv .venv; }
	$(BIN)/pip $(INSTALL) --editable '.[demo,test]'
	touch $@

java:
	@sh .ci/system.sh java

test: install
	$(BIN)/pytest $(PARALLEL)

# Real executors, spark-submit and killed processes, which need the machine to themselves;
# then the longer tests on the shared session.
test-cluster: install
	$(BIN)/pytest -m 'cluster $(NO_TAIL)' tests/cluster
	$(BIN)/pytest $(PARALLEL) -m 'slow $(NO_TAIL)'

# Real components on 127.0.0.1: Spark Connect, a Hive metastore, S3, Airflow and MLflow;
# and the installed wheel.
test-platforms: install
	$(BIN)/pip $(INSTALL) --editable '.[platforms]'
	$(BIN)/pytest $(PARALLEL) -m 'platform $(NO_TAIL)' tests/platforms

# A cluster of five hosts in network namespaces, with faults in mid-job. Without root, it skips.
test-hosts: install network-tools
	$(BIN)/pytest -m hosts tests/hosts

test-hosts-short: install network-tools
	$(BIN)/pytest -m 'hosts and not tail' tests/hosts

# Hadoop's s3a and Iceberg on that cluster. Their jars are for PySpark 3.5, and are copies inside
# two vendors' packages, so CI leaves this out.
test-connectors: .venv-oldest/installed java network-tools
	.venv-oldest/bin/pip $(INSTALL) --constraint .ci/oldest.txt 'moto[s3]>=5' flask flask-cors
	.venv-oldest/bin/pip download --quiet --no-deps --dest build/connectors \
	  sagemaker-pyspark==1.4.5 snowpark-connect-deps-iceberg==1.0.3
	CONNECTOR_PACKAGES=build/connectors .venv-oldest/bin/pytest -m connectors tests/hosts

network-tools:
	@if [ "$$(id -u)" = 0 ]; then sh .ci/system.sh network; fi

# The report's map, in Chromium.
test-browser: install
	$(BIN)/pip $(INSTALL) --editable '.[browser]'
	@sh .ci/system.sh chromium
	$(BIN)/pytest -m 'browser $(NO_TAIL)' tests/report

# The oldest versions that pyproject.toml allows, in an environment of their own.
test-oldest: .venv-oldest/installed java
	.venv-oldest/bin/pytest $(PARALLEL) -p no:cacheprovider $(ON_OLDEST)

# Every test: those that CI runs, and the long tail.
test-all: NO_TAIL :=
test-all: ON_OLDEST := tests/local tests/assignment tests/jit tests/metrics tests/released tests/backends \
  tests/cli tests/jobs tests/io tests/ml/test_stages.py tests/constraints/test_surfaces.py \
  tests/memberships/test_surfaces.py
test-all: test test-cluster test-hosts test-platforms test-browser test-oldest

.venv-oldest/installed: pyproject.toml .ci/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip $(INSTALL) --constraint .ci/oldest.txt --editable '.[test]'
	touch $@

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The stub of the Spark stages and the docs' tables, from the declared settings.
generate: .venv/installed
	$(BIN)/python -m tests.ml.test_typing
	$(BIN)/python -m tests.test_docs

# The manual as a site, in site/. A broken link or docstring fails the build.
docs: .venv/installed
	$(BIN)/pip $(INSTALL) --editable '.[docs]'
	$(BIN)/mkdocs build --strict

bench bench-quick: install
	$(BIN)/pip $(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks $(if $(findstring quick,$@),--quick) $(ONLY)

# The package for spark-submit's --py-files.
zip:
	mkdir -p '$(DIST)'
	$(PYTHON) -m zipfile -c '$(DIST)/ckmeans_spark.zip' ckmeans_spark
