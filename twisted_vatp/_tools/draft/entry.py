"""A row of the draft, with what is known about it."""

from __future__ import annotations

from attrs import Factory, define

from .template import Template, python


@define(eq=False)
class Entry:
    text: str
    kind: type | None
    """None means that the line could not be placed."""
    seen: str | None
    """The line that it was made from. None means that it is made up."""
    fields: dict[str, str] = Factory(dict)
    options: dict[str, list[str]] = Factory(dict)
    """The source of each value that a keyword has."""
    function: str = "Row"
    doubt: str = ""
    """Why the row is only a guess."""
    remark: str = ""
    """What else a person should look at."""
    is_a_comment: bool = False

    @classmethod
    def of(cls, template: Template, kind: type | None, doubt: str = "", **options: str) -> Entry:
        listed = {name: [value] for name, value in options.items()}
        return cls(template.row(), kind, template.text, template.fields, listed, doubt=doubt)

    def source(self, own_fields: dict[str, str]) -> str:
        arguments = [python(self.text)]
        if self.function != "Users":
            arguments.append(self.kind.__name__ if self.kind else "None")
        for name, values in self.options.items():
            arguments.append(f"{name}={values[0] if len(values) == 1 else _tuple(values)}")
        if own_fields:
            pairs = ", ".join(f'"{name}": {field}' for name, field in own_fields.items())
            arguments.append(f"fields={{{pairs}}}")
        if (self.doubt or self.seen is None) and not self.is_a_comment:
            arguments.append("guessed=True")
        return f"{self.function}({', '.join(arguments)}),"


def _tuple(values: list[str]) -> str:
    return f"({', '.join(values)})"
