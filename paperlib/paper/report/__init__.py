"""Running the notebooks in a batch, drawing conclusions, writing the report and publishing the results."""

from .page import write_report

__all__ = ["write_report"]
