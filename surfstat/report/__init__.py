"""Figures and the HTML report. matplotlib and jinja2 load when the first one is made."""

from surfstat.report.figures.plots import plot_bounds, plot_map, plot_result
from surfstat.report.page import write_report

__all__ = ["plot_bounds", "plot_map", "plot_result", "write_report"]
