"""From a user's files to one page of results and evidence."""

from pmmhmm.report.analysis import Analysis
from pmmhmm.report.analyze import analyze

__all__ = ["Analysis", "analyze"]
