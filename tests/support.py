"""Paths and reference values that many tests share."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"
CASES = ROOT / "tests" / "cases"
CORPUS = ROOT.parent / "shared" / "corpus"
REFERENCE = json.loads((CASES / "reference.json").read_text("utf-8"))
PAPER_SCENARIOS = [(name, scenario) for name, model in REFERENCE["models"].items() for scenario in model["scenarios"]]

needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the public corpus is not beside the checkout")
