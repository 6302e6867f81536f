"""The two kinds of password hash that an accounts file may hold."""

from __future__ import annotations

import hashlib
import hmac

import argon2
from attrs import field, frozen

MOST_ARGON2_KIB = 256 * 1024
_hasher = argon2.PasswordHasher()


class CouldNotCheck(Exception):
    """A password is neither right nor wrong. The words hold no secret."""


@frozen
class Argon2Hash:
    text: str = field(repr=False)
    slow = True

    @classmethod
    def of(cls, password: str) -> Argon2Hash:
        return cls(_hasher.hash(password))

    def matches(self, password: bytes) -> bool:
        try:
            return _hasher.verify(self.text, password)
        except argon2.exceptions.VerifyMismatchError:
            return False
        except argon2.exceptions.VerificationError as error:
            raise CouldNotCheck(f"argon2 says: {error}") from None


@frozen
class SaltedSha256:
    salt: str = field(repr=False)
    digest: str = field(repr=False)
    slow = False

    @classmethod
    def of(cls, password: str) -> SaltedSha256:
        return cls("", hashlib.sha256(password.encode()).hexdigest())

    @property
    def text(self) -> str:
        return f"{self.salt}:{self.digest}"

    def matches(self, password: bytes) -> bool:
        digest = hashlib.sha256(self.salt.encode() + password).hexdigest()
        return hmac.compare_digest(digest, self.digest)


PasswordHash = Argon2Hash | SaltedSha256
