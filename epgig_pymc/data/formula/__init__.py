"""Formulas: `parsing` reads one, `expressions` evaluates its parts, and `design` makes columns."""
