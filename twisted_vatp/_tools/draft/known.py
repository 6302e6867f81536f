"""The values that may stand in any message: secrets, names, roles, times and the length."""

from __future__ import annotations

import json
import re

from attrs import Factory, define

from ..._protocol.masking import Secrets
from ..._protocol.messages import Role
from ..._support.text import MASK
from . import vocabulary
from .secrets import is_in_the_vocabulary
from .template import STAND_INS, TOKEN, WORD, Template, exactly, find_words, fold, meaning, python


@define
class Known:
    user: str | None
    password: str | None
    passwords: set[str] = Factory(set)
    """The secrets that have no stand-in, since only their place in a request has shown them."""
    names: set[str] = Factory(set)
    roles: dict[Role, str] = Factory(dict)
    no_token: str | None = None
    """What a client writes before it has one."""

    def template(self, text: str, header: str) -> Template:
        """The text with its tokens, its length and its times as fields."""
        template = Template(text)
        for found in template.free(TOKEN):
            template.claim(found.span(), "token")
        if header and (length := re.match(_header_pattern(header), text, re.DOTALL)):
            template.claim(length.span(1), "length")
        for pattern, field in vocabulary.TIMES.items():
            for found in template.free(rf"(?<![\w.]){pattern}(?!\w)"):
                template.claim(found.span(), "timestamp", field=field)
        return template

    def find_password(self, template: Template) -> list[re.Match[str]]:
        return template.free(_spellings(self.password)) if self.password else []

    def claim_user(self, template: Template) -> None:
        for found in template.free(_spellings(self.user)) if self.user else ():
            template.claim(found.span(), "user")

    def claim_role(self, template: Template) -> None:
        """In a sentence, such a word is only a word."""
        for word in template.free(WORD):
            is_a_value = word[0].isupper() or template.label_of(word.span())[1]
            if is_a_value and (role := role_of(word[0])):
                self.roles.setdefault(role, word[0])
                template.claim(word.span(), "role")
                return

    def hide_passwords(self, template: Template) -> None:
        """A password may also be the word for one, and then it stays where it is a key."""
        for password in self.passwords:
            is_a_word = is_in_the_vocabulary(password)
            unless_a_key = r"""(?!["']?[=:])""" if is_a_word else ""
            for found in template.free(_spellings(password) + unless_a_key):
                template.holes[found.span()] = "{...}"

    def masked(self, text: str) -> str:
        """A keyword that is spelled otherwise than a password stays."""
        words = {*filter(is_in_the_vocabulary, self.passwords)}
        return re.sub(STAND_INS, MASK, Secrets(self.passwords - words).mask(text, surely=words))

    @property
    def role_field(self) -> str:
        admin = self.roles.get(Role.ADMIN, "ADMIN")
        observer = self.roles.get(Role.OBSERVER, "observer" if admin.islower() else "OBSERVER")
        if (admin, observer) == ("ADMIN", "OBSERVER"):
            return ""
        return f"words({{Role.ADMIN: {python(admin)}, Role.OBSERVER: {python(observer)}}})"


def role_of(word: str) -> Role | None:
    role = meaning(vocabulary.ROLES, word)
    found = role and find_words(vocabulary.ROLES[role], word)
    return role if found and found[0] == fold(word) else None


def _spellings(text: str) -> str:
    return f"(?:{exactly(text)}|{exactly(json.dumps(text)[1:-1])})"


def _header_pattern(header: str) -> str:
    parts = re.split(r"(\{[^{}]*\})", header)
    fields = (r"(\d+)" if each.startswith("{length") else ".*?" for each in parts[1::2])
    return "".join(re.escape(text) + next(fields, "") for text in parts[::2])
