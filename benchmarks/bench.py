"""Measure twisted-vatp beside Redis, NATS, Mosquitto and a bare send loop. Linux only."""

import argparse
import sys
from pathlib import Path
from statistics import median

import measures
from chart import bar_chart
from peers import Bare, Mosquitto, Nats, Redis, Vatp, find, prepare_load
from twisted_vatp import dialect_names

FEW, MANY = 1_000, 10_000
LINEAR = 15  # ten times the work may take so many times as long


def say(text):
    print(text, file=sys.stderr, flush=True)


def verdict(holds):
    return "yes" if holds else "**no**"


def medians(results):
    return [median(column) for column in zip(*results, strict=True)]


def fan_out_rows(kinds, rounds, chart):
    cases = [(Bare, FEW)] * (Bare in kinds) + [(Vatp, FEW)] + [(kind, MANY) for kind in kinds]
    results = {case: [] for case in cases}
    for round_ in range(1, rounds + 1):
        for kind, observers in cases:
            say(f"round {round_}: {kind.name}, {observers:,} observers")
            results[kind, observers].append(measures.fan_out(kind, observers))
    cpu = {case: 1e6 * medians(runs)[0] for case, runs in results.items()}

    def paired(first, second):
        """Ratios within each round, since a machine's speed wanders from one to the next."""
        return median(a[0] / b[0] for a, b in zip(results[first], results[second], strict=True))

    for kind in kinds:
        runs = sorted(1e6 * run[0] for run in results[kind, MANY])
        figure = f"{cpu[kind, MANY]:.1f} µs ({runs[0]:.1f} to {runs[-1]:.1f})"
        ratio, limit = paired((Vatp, MANY), (kind, MANY)), 1.2 if kind is Bare else 1
        judged = [f"ours at most {limit}x", f"{verdict(ratio <= limit)}: {ratio:.2f}x"]
        yield f"CPU per delivery, {kind.name}", figure, *(["", ""] if kind is Vatp else judged)
    for kind in (Vatp, Bare)[: 1 + (Bare in kinds)]:
        change = paired((kind, MANY), (kind, FEW)) - 1
        judged = ["flat within 20 %", verdict(abs(change) <= 0.2)] if kind is Vatp else ["", ""]
        figure = f"{cpu[kind, FEW]:.1f} µs; {change:+.0%} at {MANY:,}"
        yield f"The same with {FEW:,} observers, {kind.name}", figure, *judged
    for kind in kinds:
        kib = medians(results[kind, MANY])[1] / 1024
        judged = ["at most 4 KiB", verdict(kib <= 4)] if kind is Vatp else ["", ""]
        if kind is not Bare:
            yield f"Memory per observer, {kind.name}", f"{kib:.1f} KiB", *judged
    if chart:
        title = f"Server CPU per delivery to {MANY:,} observers, in µs (less is better)"
        bars = {kind.name: cpu[kind, MANY] for kind in kinds}
        chart.write_text(bar_chart(title, bars, Vatp.name), encoding="utf-8")


def latency_rows(kinds):
    say("round trips")
    ours, redis = measures.round_trips(Redis in kinds)
    judged = ["", ""]
    if redis:
        judged = ["at most 1.5x Redis", f"{verdict(ours <= 1.5 * redis)}: {ours / redis:.2f}x"]
        yield "Round trip of Redis INCR, median", f"{1e6 * redis:.1f} µs", "", ""
    yield "Round trip of a command, median", f"{1e6 * ours:.1f} µs", *judged
    say("commands during ticks")
    share, length = measures.wait_during_ticks(MANY)
    figure = f"{1e3 * share * length:.1f} ms of {1e3 * length:.0f} ms"
    judged = ["at most a fifth", f"{verdict(share <= 0.2)}: {share:.0%}"]
    yield "Worst command wait during a tick", figure, *judged


def growth_row(what, small, large):
    figure = f"{1e3 * small:.1f} ms, {1e3 * large:.1f} ms"
    judged = f"{verdict(large <= LINEAR * small)}: {large / small:.1f}x"
    return what, figure, f"linear: at most {LINEAR}x", judged


def growth_rows(rounds):
    say("growth at ten times the size")
    few, many = (medians(measures.crowd_costs(n) for _ in range(rounds)) for n in (FEW, MANY))
    for index, what in enumerate(["connect at once", "are listed", "disconnect"]):
        yield growth_row(f"{FEW:,} and {MANY:,} observers {what}", few[index], many[index])
    few, many = (medians(measures.pipelining(n) for _ in range(rounds)) for n in (30_000, 300_000))
    yield growth_row("30,000 and 300,000 pipelined commands", few[0], many[0])
    _, wait, growth = many
    yield (
        "Another client's worst wait meanwhile",
        f"{1e3 * wait:.1f} ms",
        "under 200 ms",
        verdict(wait < 0.2),
    )
    growth /= 2**20
    yield "Memory growth meanwhile", f"{growth:.1f} MiB", "under 10 MiB", verdict(growth < 10)


def codec_rows():
    for name in dialect_names():
        written, read = (round(rate, -3) for rate in measures.codec_speed(name))
        yield f"Lines per second, {name}", f"{written:,.0f} written, {read:,.0f} read", "", ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chart", type=Path, help="write the SVG chart there")
    options = parser.parse_args()
    prepare_load()
    kinds = [Vatp]
    for kind in (Bare, Redis, Nats, Mosquitto):
        if find(kind.program):
            kinds.append(kind)
        else:
            say(f"skipping {kind.name}: {kind.program} is not installed")
    rows = [
        ("Measure", "Result", "Target", "Holds"),
        ("---",) * 4,
        *fan_out_rows(kinds, options.rounds, options.chart),
        *latency_rows(kinds),
        *growth_rows(options.rounds),
        *codec_rows(),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")


if __name__ == "__main__":
    main()
