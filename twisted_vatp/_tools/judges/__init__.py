"""The judges. Each is a function of a history and its dialect, and does no I/O.

A judge does not know who made the history, nor the name of any check. It says what each judgement
is about, and ``check.checks`` has the check for that.
"""
