"""A run as one self-contained HTML file. It has no scripts, so it prints and keeps."""

from streamer.report.page import render_report

__all__ = ["render_report"]
