"""What the benchmarks share."""

import time
import tracemalloc


def best(*calls, repeat=7):
    """The least seconds of each call. They take turns, so that a busy spell hits all alike."""
    times = [[] for _ in calls]
    for _ in range(repeat):
        for call, seen in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            seen.append(time.perf_counter() - start)
    return [min(seen) for seen in times]


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def table(head, rows):
    """Print Markdown, a row at a time."""
    print(f"\n| {' | '.join(head)} |\n|{' --- |' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
