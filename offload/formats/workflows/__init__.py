"""Workflow files: WfFormat, Pegasus DAX, and Snakemake's graph of jobs."""

from offload.formats.workflows.detect import detect_format, read_workflow
from offload.formats.workflows.workflow import Workflow

__all__ = ["Workflow", "detect_format", "read_workflow"]
