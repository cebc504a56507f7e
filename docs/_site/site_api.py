"""Keep the API reference to the public names, and to all of them."""

from importlib import import_module

from sphinx.util import logging

PUBLIC_MODULES = ("aftsem", "aftsem.datasets", "aftsem.simulate", "aftsem.sklearn")
CONSTRUCTED_BY_USERS = ("AftsemControl", "AftsemRegressor", "AftnetRegressor")

logger = logging.getLogger(__name__)


def hide_constructor(app, what, name, obj, options, signature, return_annotation):
    """Results come from the fitting functions, and their constructors take private fields."""
    if what == "class" and obj.__name__ not in CONSTRUCTED_BY_USERS:
        return "", None
    return None


def skip_scikit_learn_methods(app, what, name, obj, skip, options):
    """Its own manual describes the methods that every estimator inherits."""
    return True if (getattr(obj, "__module__", None) or "").startswith("sklearn.") else None


def warn_of_missing_names(app, env):
    documented = env.domains["py"].objects
    for module in PUBLIC_MODULES:
        for name in import_module(module).__all__:
            if f"{module}.{name}" not in documented:
                logger.warning("%s.%s is public, but on no page of docs/api/", module, name)


def setup(app):
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-skip-member", skip_scikit_learn_methods)
    app.connect("env-check-consistency", warn_of_missing_names)
    return {"parallel_read_safe": True}
