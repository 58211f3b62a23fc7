"""Turns a routine that calls back, as SciPy's do, into a generator of requests."""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from .base import Steps

Question = TypeVar("Question")
Answer = TypeVar("Answer")
Result = TypeVar("Result")


class _Abandoned(BaseException):
    """Unwinds the routine when nobody will answer it again."""


def turn_around(
    routine: Callable[[Callable[[Question], Answer]], Result], answer: Callable[[Question], Steps[Answer]]
) -> Steps[Result]:
    """Runs `routine(function)`, where each `function(question)` is answered by the steps of `answer`.

    The routine waits on a thread of its own, but the two sides never run at once. The thread ends when the
    generator is closed or collected.
    """
    questions: SimpleQueue[tuple[str, Any]] = SimpleQueue()
    answers: SimpleQueue[Any] = SimpleQueue()

    def function(question: Question) -> Answer:
        questions.put(("asks", question))
        reply: Answer = answers.get()
        if reply is _Abandoned:
            raise _Abandoned
        return reply

    def run() -> None:
        try:
            questions.put(("returns", routine(function)))
        except BaseException as error:
            questions.put(("raises", error))

    Thread(target=run, name="globalopt refiner", daemon=True).start()
    try:
        while True:
            kind, content = questions.get()
            if kind == "raises":
                raise content
            if kind == "returns":
                result: Result = content
                return result
            answers.put((yield from answer(content)))
    finally:
        answers.put(_Abandoned)
