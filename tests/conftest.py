import pkgutil
from importlib import import_module

import pytest


@pytest.fixture(scope="session")
def _whole_product_imported():
    for name in ("daemon", "drivers", "models"):
        package = import_module(f"trackwatch.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)


@pytest.fixture(autouse=True)
def _same_examples_in_any_order(request):
    """Even when derandomized, Hypothesis draws on the constants of the modules imported so far."""
    if request.node.get_closest_marker("hypothesis"):
        request.getfixturevalue("_whole_product_imported")
