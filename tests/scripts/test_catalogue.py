"""What holds for the whole catalogue, and for every command."""

import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import scripts
from scripts.catalogue.groups import GROUPS

ROOT = Path(__file__).parents[2]
# These need PySINDy or SysIdentPy, and tests/scripts/test_peers.py has them.
PEERS = ("scripts.peers.narx", "scripts.peers.sindy")
MODULES = [x.name for x in pkgutil.walk_packages(scripts.__path__, "scripts.") if x.name not in PEERS]


@pytest.mark.parametrize("name", GROUPS)
def test_a_plant_has_one_use(name):
    assert GROUPS[name].development and not GROUPS[name].development.keys() & GROUPS[name].reporting.keys()


def test_no_test_of_the_product_takes_a_plant_that_is_for_reporting():
    """tests/scripts checks only the plants' own simulations, and may use them all."""
    tests = (path for path in ROOT.glob("tests/**/*.py") if path.parent != Path(__file__).parent)
    mixed = re.compile(r"from scripts\.catalogue.* import .*\b(REPORTING|RIGS|GROUPS)\b")
    assert [path.name for path in tests if mixed.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("module", MODULES)
def test_every_script_imports(module):
    if module == "scripts.fuzz_readers" or module == "scripts.speed.reading":
        pytest.importorskip("resource", reason="it needs a Unix")
    assert import_module(module).__doc__


def test_the_docs_name_only_scripts_that_exist():
    text = "\n".join(
        page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    )
    assert set(re.findall(r"-m (scripts[\w.]*\w)", text)) <= set(MODULES)
    assert [path for path in re.findall(r"\bscripts/[\w/.]*\w", text) if not (ROOT / path).exists()] == []
