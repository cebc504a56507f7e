"""Jin, Lin and Ying (2006): the Buckley–James iteration from a consistent start, Gehan's."""

from dataclasses import replace

from . import buckley

METHOD = replace(buckley.METHOD, title="least squares from the Gehan estimate", start="gehan")
