"""Checks a command's settings, and finds the files that they name."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path, PurePosixPath
from typing import Any

from ...errors import InputError
from ...tables.section import Section
from ...tables.text import MEGABYTE, decode, read_text
from .files import dakota
from .files.sources import Source
from .files.template import Template
from .plan import GRADIENT_LOGS, LOGS, STDIN, CommandPlan
from .settings import CommandSettings, SourceSettings
from .shell import refuse_shell_syntax, shell_words

MAX_TEMPLATE_BYTES = 100 * MEGABYTE
# A larger file counts by its size alone, so that a resume need not read every mesh.
_HASHED_BYTES = 20 * MEGABYTE
_TEMPLATE_SUFFIX = re.compile(r"\.(?:template|tmpl|tpl)(?=\.|$)", re.I)
_SCRIPT_SUFFIX = re.compile(r"\.(?:py|sh|bash|csh|awk|pl|rb|jl|r|m|js|jar|tcl|lua)", re.I)


class Planner:
    def __init__(self, section: Section) -> None:
        for key in ("command", "gradient"):
            if isinstance(text := section.values.get(key), str):
                refuse_shell_syntax(section, key, words := shell_words(text))
                listed = json.dumps(words, ensure_ascii=False)
                raise section.error(f"{key} is a list of arguments, since no shell reads it: {listed}.")
        self._section, self._settings = section, section.parse(CommandSettings)
        self._check_protocol()
        self._inputs: dict[str, Path] = {}  # all that decides the responses
        self._copies, self._links = self._matching("files"), self._matching("links")
        self._templates = dict(self._template_files())
        self.plan = self._plan()

    def identity(self) -> dict[str, Any]:
        plan = self.plan
        return {
            "command": [self._portable(argument) for argument in self._settings.command],
            "inputs": {name: {"code": _digest(path)} for name, path in self._inputs.items()},
            "environment": self._settings.environment,
            "results": plan.results,
            "responses": {name: asdict(source) for name, source in plan.responses.items()},
            "order": list(plan.responses) if plan.protocol else [],
            "protocol": plan.protocol,
        }

    def external_inputs(self) -> list[Path]:
        """The programs and scripts that the command names, and inputs too large for `identity` to read."""
        words = [word for argument in self._settings.command for word in (argument, *argument.split())]
        programs = [Path(found) for word in words if "\0" not in word and (found := shutil.which(word))]
        scripts = [
            Path(word) for word in words if word[:1] == "/" and _SCRIPT_SUFFIX.fullmatch(Path(word).suffix)
        ]
        inputs = [file for path in self._inputs.values() for file in (sorted(path.rglob("*")) or [path])]
        large = [file for file in inputs if file.is_file() and file.stat().st_size > _HASHED_BYTES]
        return [*programs, *scripts, *large]

    def _portable(self, argument: str) -> str:
        """A study may move, and so may the installation that it calls."""
        return Path(argument).name if argument.startswith("/") and _is_file(Path(argument)) else argument

    def _plan(self) -> CommandPlan:
        settings = self._settings
        default = dakota.RESULTS if settings.protocol else "results.json"
        results = self._inside("results", settings.results or default)
        responses = self._sources("responses", settings.responses, results)
        separate = not isinstance(settings.gradient, bool)
        file = "gradients.json" if separate else results
        derivatives: Mapping[str, Source] | str
        if isinstance(settings.derivatives, dict):
            derivatives = self._sources("derivatives", settings.derivatives, file, separate)
        else:
            derivatives = self._inside("derivatives", settings.derivatives or file)
        sources = [*responses.values(), *([] if isinstance(derivatives, str) else derivatives.values())]
        self._written = {results, file, *(source.file for source in sources)}
        self._written |= {derivatives} if isinstance(derivatives, str) else set()
        command = self._arguments("command", settings.command)
        self._inputs |= self._copies | self._links | self._templates
        inputs = dict(self._inputs)  # the stored values do not depend on the gradient's command
        gradient = settings.gradient or settings.derivatives is not None
        adjoint = gradient if isinstance(gradient, bool) else self._arguments("gradient", gradient)
        self._inputs = inputs
        if settings.protocol and not (settings.files or settings.links):
            self._copies = self._helpers() | self._copies
        self._check_links()
        return CommandPlan(
            command,
            adjoint,
            {name: self._template(path) for name, path in self._templates.items()},
            self._copies,
            self._links,
            frozenset(name for name, path in self._templates.items() if os.access(path, os.X_OK)),
            {name: Template(text, f"environment.{name}") for name, text in settings.environment.items()},
            results,
            responses,
            derivatives,
            settings.protocol,
            settings.parameters_format or ("aprepro" if settings.aprepro else "standard"),
            settings.results_format or "standard",
            settings.keep,
            self._section.path("command", ".").absolute(),
        )

    def _check_protocol(self) -> None:
        settings = self._settings
        if not settings.protocol:
            for key in ("aprepro", "parameters_format", "results_format"):
                if getattr(settings, key):
                    raise self._section.error(f'{key} goes with protocol = "dakota".')
            return
        if settings.aprepro and settings.parameters_format not in (None, "aprepro"):
            raise self._section.error(
                f'aprepro contradicts parameters_format = "{settings.parameters_format}".'
            )
        placed = any(source != SourceSettings() for source in settings.responses.values())
        if placed or settings.results or settings.derivatives or isinstance(settings.gradient, list):
            raise self._section.error(
                'with protocol = "dakota" the driver\'s results file holds everything: gradient is true or '
                "false, responses is a list of names, and results and derivatives do not apply."
            )

    def _check_links(self) -> None:
        """Writing through a link would change the user's own file, for every evaluation at once."""
        for name in (*self._written, *self._templates, *self._copies):
            if (top := PurePosixPath(name).parts[0]) in self._links:
                raise self._section.error(
                    f'links holds "{top}", but each evaluation needs its own "{name}". Put it under files.'
                )

    def _inside(self, key: str, name: str) -> str:
        path = PurePosixPath(name.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or not path.parts:
            raise self._section.error(f'{key} names "{name}", which is not inside the evaluation\'s folder.')
        return str(path)

    def _sources(
        self, key: str, given: Mapping[str, SourceSettings], file: str, separate: bool = False
    ) -> dict[str, Source]:
        sources = {}
        for name, source in given.items():
            if sum(each is not None for each in (source.key, source.column, source.pattern)) > 1:
                raise self._section.error(f"{key}.{name} takes only one of key, column and pattern.")
            try:
                if re.compile(source.pattern or "").groups > 1:
                    raise re.error("it has more than one group; write the others as (?:...)")
            except re.error as error:
                raise self._section.error(f"{key}.{name} has a faulty pattern: {error}.") from None
            log = (GRADIENT_LOGS if separate else LOGS)[0]
            chosen = source.file or (
                log if source.pattern and (separate or not self._settings.results) else file
            )
            place = self._inside(f"{key}.{name}", chosen)
            sources[name] = Source(place, source.key or source.column, source.pattern)
        return sources

    def _matching(self, key: str) -> dict[str, Path]:
        found = {}
        for text in getattr(self._settings, key):
            path = self._section.path(key, text).absolute()
            matches = [path] if os.path.exists(path) else sorted(path.parent.glob(path.name))  # noqa: PTH110
            if not matches:
                raise self._section.error(f'{key} names "{text}", but {path} does not exist.')
            for match in matches:
                if self._section.path(key, ".").resolve().is_relative_to(match.resolve()):
                    raise self._section.error(f'{key} names "{text}", which holds the study itself.')
                if match.suffix != ".results":
                    found[match.name] = match
        return found

    def _helpers(self) -> dict[str, Path]:
        """Dakota runs a driver beside its scripts and templates. Other files there may be old results."""
        return {
            path.name: path
            for path in self._section.path("command", ".").absolute().iterdir()
            if path.is_file() and path.stat().st_size <= MEGABYTE and path.name not in self._written
            if _is_script(path) or _TEMPLATE_SUFFIX.search(path.name)
        }

    def _template_files(self) -> Iterator[tuple[str, Path]]:
        given = self._settings.templates
        if not isinstance(given, dict):
            given = {_TEMPLATE_SUFFIX.sub("", Path(text).name): text for text in given}
        for name, text in given.items():
            yield self._inside("templates", name), self._section.path("templates", text)
        if self._settings.stdin is not None:
            yield STDIN, self._section.path("stdin")

    def _template(self, path: Path) -> Template:
        try:
            return Template(read_text(path, "template", MAX_TEMPLATE_BYTES), path.name)
        except InputError as error:
            raise self._section.error(str(error)) from None

    def _arguments(self, key: str, given: Sequence[str]) -> list[Template]:
        refuse_shell_syntax(self._section, key, given)
        words = [self._program(key, given[0]), *(self._argument(key, text) for text in given[1:])]
        return [Template(word, key) for word in words]

    def _is_local(self, text: str) -> bool:
        """Whether the evaluation's folder has something of this name."""
        parts = PurePosixPath(text).parts
        given = bool(parts) and parts[0] in {*self._copies, *self._links}
        return given or str(PurePosixPath(text)) in {*self._templates, *self._written}

    def _program(self, key: str, text: str) -> str:
        if self._is_local(text):
            return f"./{text}"
        path = self._section.path(key, text).absolute()
        on_path = "/" not in text and not (_is_file(path) and os.access(path, os.X_OK))
        # The workers' PATH may differ, so only a likely mistake is refused here.
        if on_path and (shutil.which(text) or not (_is_file(path) or " " in text or not text)):
            return text
        if "{{" in text:
            return str(path)
        if not _is_file(path):
            refuse_shell_syntax(self._section, key, shell_words(text))
            hint = " Give each argument as its own item of the list." if " " in text else ""
            raise self._section.error(f'{key} runs "{text}", but there is no file {path}.{hint}')
        if not os.access(path, os.X_OK):
            raise self._section.error(f'{key} runs "{text}", which is not executable. Run: chmod +x {path}')
        with path.open("rb") as file:
            first = file.readline(500)
        if decode(first).startswith("#!") and (b"\r" in first or not first.startswith(b"#!")):
            raise self._section.error(
                f'{key} runs "{text}", which was saved for Windows. Save it as plain UTF-8 with Unix line ends.'
            )
        if not text.startswith("/"):
            self._inputs[text] = path
        return str(path)

    def _argument(self, key: str, text: str) -> str:
        """A script is run where it lies, beside its own imports. Another file is copied, as it may be written."""
        if text.startswith(("/", "~")) or self._is_local(text):
            return text
        path = self._section.path(key, text).absolute()
        if not _is_file(path):
            return text
        if _is_script(path) or ".." in Path(text).parts:
            self._inputs[text] = path
            return str(path)
        self._copies[str(PurePosixPath(text))] = path
        return text


def _is_script(path: Path) -> bool:
    """On some file systems every file is marked executable, so that alone tells nothing."""
    if _SCRIPT_SUFFIX.fullmatch(path.suffix):
        return True
    if not os.access(path, os.R_OK | os.X_OK):
        return False
    with path.open("rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe"))


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - an argument may be too long for a path


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file() and "__pycache__" not in file.parts:
            size = file.stat().st_size
            digest.update(f"{file.relative_to(path)} {size}".encode(errors="replace"))
            digest.update(file.read_bytes() if size <= _HASHED_BYTES and os.access(file, os.R_OK) else b"")
    return digest.hexdigest()[:16]
