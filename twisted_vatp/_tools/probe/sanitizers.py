"""Reading the reports of AddressSanitizer and its kin in a program's output."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath

from attrs import frozen

_REPORT = re.compile(
    r"(?<![^\s:])(?P<file>[^\s:]+):(?P<line>\d+):(?:\d+:)? (?P<undefined>runtime error: .*)"
    r"|(?:ERROR|WARNING): (?P<sanitizer>\w+Sanitizer): (?P<what>.+?)(?: on | \(|:|$)",
    re.MULTILINE,
)
# In C++, a function's name may have spaces in it, and so may a folder's. The path begins at a root.
_FRAME = re.compile(
    r"^[ \t]*#\d+ (?:0x\w+ in )?(?P<function>\S.*?) "
    r"(?:(?P<file>(?:\.{0,2}/|[A-Za-z]:[\\/]).*?|[^\s()]+?):(?P<line>\d+)(?::\d+)?(?: \(.*)?\r?$"
    r"|\((?P<module>[^()+\n]+)\+0x)",
    re.MULTILINE,
)
_LIBRARY = re.compile(r"libsanitizer/|compiler-rt/|sysdeps/|/csu/|^/usr/(include|lib)|\.so\b")


@frozen
class SanitizerReport:
    text: str
    place: str
    """The file and the line, or else the function. It is empty if the report has neither."""
    is_fatal: bool


def reports_in(output: str) -> list[SanitizerReport]:
    found = list(_REPORT.finditer(output))
    ends = [each.start() for each in found[1:]] + [len(output)]
    return [_read(each, output[each.end() : end]) for each, end in zip(found, ends, strict=False)]


def _read(head: re.Match[str], body: str) -> SanitizerReport:
    if head["undefined"]:
        return SanitizerReport(
            f"{head['undefined'].strip()} at {_place(head)}", _place(head), False
        )
    text = f"{head['sanitizer']}: {head['what'].strip()}"
    is_fatal = head["sanitizer"] != "ThreadSanitizer"
    frames = [e for e in _FRAME.finditer(body) if not _LIBRARY.search(e["file"] or e["module"])]
    # The C library's frames name files too, but those are not on this machine.
    own = [each for each in frames if each["file"] and _exists(each["file"])] or frames
    if not own:
        return SanitizerReport(text, "", is_fatal)
    function = re.sub(r"\([^()]*\)[^()]*$", "", own[0]["function"])
    if not own[0]["file"]:
        return SanitizerReport(
            f"{text} in {function}(); build with -g to see the line", function, is_fatal
        )
    return SanitizerReport(f"{text} in {function}() at {_place(own[0])}", _place(own[0]), is_fatal)


def _exists(file: str) -> bool:
    try:
        return Path(file).is_file()
    except (OSError, ValueError):
        return False


def _place(found: re.Match[str]) -> str:
    return f"{PureWindowsPath(found['file']).name}:{found['line']}"
