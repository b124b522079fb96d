"""Results as text, JSON, CSV, HTML and pictures."""

from instrument.reports.documents import read_report
from instrument.reports.writing import report_json, summary, write_report, write_sweep

__all__ = ["read_report", "report_json", "summary", "write_report", "write_sweep"]
