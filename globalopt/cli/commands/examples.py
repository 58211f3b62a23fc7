"""`globalopt init`: copies a bundled study to where the user can edit it."""

import re
from importlib.resources import files
from pathlib import Path

import typer

from ...errors import InputError, suggestion
from ..summary import columns

_OUTSIDE = re.compile(r'(?m)"\.\./[^"]*/([^"/]+)"$')  # other people's data, which is not ours to hand on
_NOTES = {
    "[simulation]": "What turns a design into responses. Paths are relative to this file.",
    "[variables]": "What may vary: [min, max], or a table of min, max, start, integer, log or choices.",
    "[objective]": "A response under minimize or maximize, or lists of them for a Pareto front.",
    "[constraints]": 'Limits on responses: min, max or equals. "95%" is a share of the start design\'s value.',
    "[search]": "The budget counts simulations over all resumes. With a seed, a serial run repeats exactly.",
    "[cluster]": "Where simulations run: the backend is serial, dask or mpi.",
}


def _bundled() -> dict[str, Path]:
    """By name: each study file, and each script that no study file uses."""
    home = Path(str(files("globalopt.studies")))
    studies = sorted([*home.glob("*.toml"), *home.glob("*/*.toml")])
    used = {file for study in studies for file in _companions(study)}
    scripts = [each for each in sorted(home.glob("[!_]*.py")) if each not in used]
    examples: dict[str, Path] = {}
    for file in (*studies, *scripts):
        name = file.parent.name if file.stem == "study" else file.stem
        examples[file.name if name in examples else name] = file
    return dict(sorted(examples.items()))


def _companions(example: Path) -> list[Path]:
    """The files that it needs: all in a folder of its own, and otherwise those that it names."""
    if not (example.parent / "__init__.py").exists():
        return [
            each for each in sorted(example.parent.iterdir()) if each.is_file() and each.suffix != ".toml"
        ]
    settings = re.sub(r"(?m)^\s*#.*", "", example.read_text(encoding="utf-8"))
    named = (example.parent / word for word in sorted(set(re.findall(r"[\w-]{1,200}\.\w+", settings))))
    return [each for each in named if each.is_file() and each != example]


def list_examples() -> None:
    typer.echo("\n".join(columns([name, _purpose(file)] for name, file in _bundled().items())))


def _purpose(example: Path) -> str:
    """The first sentence of its opening comment."""
    lines = example.read_text(encoding="utf-8").splitlines()[:3]
    return re.split(r"(?<=\.)\s", " ".join(line.strip('#" ') for line in lines))[0]


def write_example(name: str, folder: Path) -> None:
    examples = _bundled()
    example = examples.get(name.lower()) or examples.get(Path(name).stem.lower())
    if example is None:
        raise InputError(f'there is no example "{name}". {suggestion(name, examples, "The examples are")}')
    contents = {
        folder / each.relative_to(example.parent): each.read_bytes()
        for each in (example, *_companions(example))
    }
    if example.suffix == ".toml":
        contents[folder / example.name] = _commented(example.read_text(encoding="utf-8")).encode()
    try:
        for path, data in contents.items():
            if path.is_symlink() or (path.exists() and path.read_bytes() != data):
                raise InputError(
                    f"{path}: exists already, so nothing was written. Choose a folder with --out."
                )
        for path, data in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
            if data.startswith(b"#!"):  # an install does not keep this
                path.chmod(path.stat().st_mode | 0o111)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write there: {error.strerror}.") from None
    for missing in _OUTSIDE.findall(example.read_text(encoding="utf-8")):
        typer.echo(
            f"It needs {folder / missing}, which is not bundled. The study file says where it is from."
        )
    program = "globalopt run" if example.suffix == ".toml" else "python"
    typer.echo(f"Wrote {', '.join(map(str, contents))}. Run it with:\n  {program} {folder / example.name}")


def _commented(text: str) -> str:
    """With a note on each table, and with the file's own name in the commands that it suggests."""
    text = _OUTSIDE.sub(r'"\1"  # not bundled: put it beside this file', text)
    text = re.sub(r"(?<=\s)studies/([\w-]+/)?", "", text)
    return re.sub(
        r"(?m)^\[\w+\]$",
        lambda table: f"# {_NOTES[table[0]]}\n{table[0]}" if table[0] in _NOTES else table[0],
        text,
    )
