"""Running the checks of `vatp check` in memory."""

from twisted_vatp._check import Examination, run_checks
from twisted_vatp._client.url import URL
from twisted_vatp.testing._memory import MemoryEndpoint, wait


class Results(dict):
    @property
    def found(self):
        """Why each check failed or warned."""
        return {
            name: each.why
            for name, each in self.items()
            if each.verdict.value in ("fail", "warning")
        }


def check_in_memory(clock, dialect, factory, user="admin1", password="adminpass"):
    exam = Examination(
        clock,
        URL(dialect, "host", user=user, password=password),
        MemoryEndpoint(clock, factory),
        observer_account=("observer1", "obspass"),
        interval=10,
        timeout=3,
        read_only=False,
        progress=lambda text: None,
    )

    async def run():
        return Results({result.name: result async for result in run_checks(exam)})

    return wait(clock, run())
