"""``vatp check``: scenarios make a history, the judges read it, and each check gets a result."""

from __future__ import annotations

from ..judges.judgement import Verdict
from .checks import CHECKS
from .evidence import Result
from .results import Report
from .runner import run_checks

__all__ = ["CHECKS", "Report", "Result", "Verdict", "run_checks"]
