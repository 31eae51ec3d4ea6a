"""The outputs' equations are independent work, and share the cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

from torchlpv.progress import Event, Progress

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def for_each_output(
    work: Callable[[Item, Progress], Answer], items: Sequence[Item], progress: Progress, in_turn: bool = False
) -> list[Answer]:
    """`work` on each item, on as many threads as torch may use. Events reach `progress` in order, here."""
    threads = torch.get_num_threads()
    workers = min(threads, len(items))
    if workers < 2 or in_turn:
        return [work(item, progress) for item in items]

    def task(item: Item) -> tuple[Answer, list[Event]]:
        events: list[Event] = []
        torch.set_num_threads(threads // workers)
        with torch.no_grad():
            return work(item, events.append), events

    pool, answers = ThreadPoolExecutor(workers), []
    try:
        for answer, events in pool.map(task, items):
            answers.append(answer)
            for event in events:
                progress(event)
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
    return answers
