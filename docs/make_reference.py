"""Write api.md, commands.md and study-keys.md in docs/reference, from the code.

python docs/make_reference.py
"""

import ast
import inspect
import json
import re
import textwrap
import tomllib
import types
import typing
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import typer.main
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import gadus
from gadus import cli
from gadus.core.forms import Forms
from gadus.core.parameters import Part, Prior
from gadus.models.economics import COST, DEMAND
from gadus.models.growth import GROWTH
from gadus.models.recruitment import RECRUITMENT
from gadus.pipeline.kind import KINDS, Study, kind_of
from gadus.policy.mse.settings import Scenario
from gadus.policy.rules.forms import RULES
from gadus.policy.rules.rule import BY_POINTS, LIMITS, Rule

DOCS = Path(__file__).parent
NOTICE = "<!-- Made by docs/make_reference.py. Edit the docstrings in the code, and run it again. -->"


def page(title: str, blocks: Iterable[str]) -> str:
    return "\n\n".join([NOTICE, f"# {title}", *filter(None, blocks)]) + "\n"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]) if lines[1:] else ""


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def link(heading: str, text: str = "") -> str:
    anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
    return f"[{text or heading}](#{anchor})"


def wrapped(line: str) -> str:
    """A block of code, broken only before a flag or after a comma."""
    joined = re.sub(r"(?<!,) (?!\[)", "\0", line)
    text = textwrap.fill(joined, 88, subsequent_indent="    ", break_on_hyphens=False, break_long_words=False)
    return "```text\n" + text.replace("\0", " ") + "\n```"


def codes(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


# The Python interface


def entries(section: str) -> Iterator[tuple[str, str]]:
    """The name and the text of each entry in a section of a NumPy-style docstring."""
    for entry in re.split(r"\n(?=\S)", section.strip()):
        head, _, text = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        yield name.strip(), one_line(text) + (f" ({kind.strip()})" if kind else "")


def described(thing: Any) -> Iterator[str]:
    summary, *sections = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(thing) or "")
    yield summary.strip()
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Parameters":
            yield table(["Parameter", "Meaning"], [(f"`{name}`", about) for name, about in entries(text)])
        elif title in ("Returns", "Raises"):
            yield from (f"**{title}** `{name}`. {about}" for name, about in entries(text))
        elif title == "Examples":
            yield "```pycon\n" + re.sub(r" +# doctest:.*", "", text.strip()) + "\n```"
        else:
            yield f"**{title}.** {text.strip()}"


def call(name: str, function: Any) -> str:
    arguments = inspect.signature(function).parameters.values()
    bare = inspect.Signature([a.replace(annotation=a.empty) for a in arguments if a.name != "self"])
    return wrapped(name + re.sub(r"<function (\w+) at \w+>", r"\1", str(bare)))


def api() -> Iterator[str]:
    yield (
        "These names are the whole public interface of `import gadus`. A program that follows this manual "
        "keeps working, and [the changelog](../changelog.md) gives the upgrade step for any exception. See "
        "also [your own forms and rules](../how-to/python.md)."
    )
    things = {name: getattr(gadus, name) for name in gadus.__all__}
    things = dict(sorted(things.items(), key=lambda item: inspect.isclass(item[1])))
    summaries = {name: one_line((inspect.getdoc(it) or "").split("\n\n")[0]) for name, it in things.items()}
    yield table(["Name", "Purpose"], [(link(f"`{name}`"), text) for name, text in summaries.items()])
    for name, thing in things.items():
        yield f"## `{name}`"
        if not inspect.isclass(thing):
            yield call(f"gadus.{name}", thing)
        yield from described(thing)
        members = vars(thing) if inspect.isclass(thing) else {}
        public = {key: member for key, member in members.items() if not key.startswith("_")}
        methods = {key: member for key, member in public.items() if inspect.isfunction(member)}
        attributes = [(f"`{key}`", one_line(public[key].__doc__)) for key in public if key not in methods]
        yield table(["Attribute", "Holds"], attributes)
        for key, method in methods.items():
            yield from (f"### `{name}.{key}`", call(f"{name.lower()}.{key}", method), *described(method))


# The commands


def commands() -> Iterator[str]:
    found = typer.main.get_command(cli.app).commands
    yield (
        "In a clone, `python3 run.py COMMAND` does the same as `gadus COMMAND`, and installs what it needs. "
        "`gadus --version` shows the version, and `gadus COMMAND --help` the text below. "
        "[Results files](results.md#exit-codes) lists the exit codes."
    )
    summaries = {name: one_line(command.help.split("\n\n")[0]) for name, command in found.items()}
    yield table(["Command", "Purpose"], [(link(f"`gadus {name}`"), text) for name, text in summaries.items()])
    for name, command in found.items():
        usage, rows = [], []
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                word = parameter.metavar or parameter.name.upper()
            elif parameter.is_flag:
                word = " | ".join([parameter.opts[0], *parameter.secondary_opts])
            else:
                word = f"{parameter.opts[0]} {parameter.metavar or parameter.name.upper()}"
            usage.append(word if parameter.required else f"[{word}]")
            rows.append((f"`{word}`", one_line(parameter.help)))
        yield from (f"## `gadus {name}`", wrapped(" ".join(["gadus", name, *usage])))
        yield from (inspect.cleandoc(command.help), table(["Argument", "Meaning"], rows))


# The study keys

KEYS_INTRODUCTION = """\
Every key of a study file is listed here, by kind of study. [Write a study file](../how-to/study.md) explains
how to use them. In Python, each table is a keyword of `gadus.advise`.
A file also states [its `format`](results.md#formats).

- A **parameter** is a number, which fixes it, or [a prior](../how-to/priors.md): `{ median, cv }`,
  `{ low, high }` or `{ mean, sd }`.
- A default with a median and a log sd is a log-normal prior. One with a mean and an sd is a normal prior.
- A **file** is a path relative to the study file. In Python it may be a DataFrame.
- "With indices alone" means that [neither data nor priors give the stock's size](../models/growth.md#with-indices-alone).
- `[fit] priors` switches to the defaults of [JABBA](../how-to/from-jabba.md) or [SAM](../how-to/from-sam.md)."""  # noqa: E501

VALIDATED_AS = {
    "_source": "file",
    "_draws": "file",
    "_function": "Python function",
    "_one_or_by_name": "parameter, or a table of them by name",
}
"""The type that a validator accepts, by its name, where the annotation does not show it."""
PLAIN_TYPES = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    Any: "text",
    Prior: "prior",
}
FEWEST_SHARED = 8
"""A table refers to an earlier one, and does not repeat its keys, if they share so many."""


@dataclass(frozen=True)
class Key:
    name: str
    type: str
    default: str
    meaning: str

    @classmethod
    def of(cls, name: str, type: str, default: str, text: str) -> "Key":
        """A last sentence "Default: ..." in `text` takes the place of `default`."""
        meaning, _, stated = one_line(text).partition(" Default: ")
        stated = stated.removesuffix(".").replace("median the", "median = the")
        return cls(name, type, stated or default, meaning)

    @property
    def row(self) -> tuple[str, ...]:
        return f"`{self.name}`", self.type, self.default, self.meaning


@cache
def docstrings(model: type) -> dict[str, str]:
    """The string under each attribute of a class, or else under that of its nearest base."""
    found = {}
    for base in reversed([base for base in model.__mro__ if base.__module__.startswith("gadus.")]):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        for field, text in pairwise(definition.body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = ast.literal_eval(text.value)
    return found


def fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    model.model_rebuild()
    return model.model_fields


def inner_table(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None and inspect.isclass(annotation):
        return annotation if issubclass(annotation, BaseModel) and annotation is not Prior else None
    return next(filter(None, map(inner_table, typing.get_args(annotation))), None)


def bounds(marks: Sequence[Any]) -> str:
    limits = {word: getattr(m, word) for m in marks for word in ("ge", "gt", "le", "lt") if hasattr(m, word)}
    signs = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
    shown = [f"{signs[word]}\xa0{limit:,}" for word, limit in limits.items() if limit < 2**32]
    return f" {', '.join(shown)}" if shown else ""


def plural(kind: str) -> str:
    return re.sub(r"(^|or )(a )?(number|integer|file|table|parameter|list)\b", r"\1\3s", kind)


def type_text(annotation: Any, marks: Sequence[Any] = ()) -> str:
    marks = [inner for mark in marks for inner in (mark.metadata if isinstance(mark, FieldInfo) else [mark])]
    validators = [mark.func.__name__ for mark in marks if hasattr(mark, "func")]
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if known := [VALIDATED_AS[name] for name in validators if name in VALIDATED_AS]:
        return known[0]
    if origin is Annotated:
        return type_text(arguments[0], [*marks, *arguments[1:]])
    if origin is Literal:
        return " or ".join(f"`{json.dumps(value)}`" for value in arguments)
    if origin in (typing.Union, types.UnionType):
        if {float, Prior} <= set(arguments):
            return "parameter"
        return " or ".join(dict.fromkeys(type_text(a, marks) for a in arguments if a is not types.NoneType))
    if origin is tuple:
        return "[" + ", ".join(type_text(argument).split()[0] for argument in arguments) + "]"
    if origin is list:
        item = type_text(arguments[0])
        return f"{item}, or a list" if "_listed" in validators else f"list of {plural(item)}"
    if origin is dict:
        return f"table of {plural(type_text(arguments[1]))}"
    return "table" if inner_table(annotation) else PLAIN_TYPES[annotation] + bounds(marks)


def default_text(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        return "its keys' defaults"
    return "none" if value in (None, "", [], {}) else f"`{json.dumps(value)}`"


def rule_forms() -> list[str]:
    return list(dict.fromkeys([*RULES.names, *BY_POINTS, *Rule.solved]))


def form_heading(forms: Forms) -> str:
    return f"Parameters of the {forms.part} forms"


def key_of(model: type[BaseModel], name: str) -> Key:
    field = fields(model)[name]
    kind = type_text(field.annotation, field.metadata)
    if name == "form":
        forms = model.catalogue.names if issubclass(model, Part) else rule_forms()
        kind = f"one of {codes(forms)}"
    return Key.of(field.alias or name, kind, default_text(field), docstrings(model).get(name, ""))


def tables_of(model: type[BaseModel], path: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """Each table under this one, with its header as a study file writes it."""
    for name, field in fields(model).items():
        inner = inner_table(field.annotation)
        if inner and not issubclass(model, inner):  # the prey's rule has the keys of the rule that holds it
            shape = type_text(field.annotation, field.metadata)
            place = f"{path}{name}.NAME" if shape.startswith("table of") else f"{path}{name}"
            yield f"[[{place}]]" if shape.startswith("list") else f"[{place}]", inner
            yield from tables_of(inner, f"{place}.")


def form_keys() -> dict[str, dict[Key, list[str]]]:
    """By heading: the keys that are arguments of a formula, each with the forms that take it."""
    texts = tomllib.loads((DOCS / "form-keys.toml").read_text(encoding="utf-8"))
    found: dict[str, dict[Key, list[str]]] = {}
    for forms in (GROWTH, RECRUITMENT, DEMAND, COST, RULES):
        keys, own = found.setdefault(form_heading(forms), {}), texts[forms.part]
        for form in rule_forms() if forms is RULES else forms.names:
            if forms is RULES:
                kind = "number, or a list"
                defaults = {n: a.default for n, a in Rule._arguments(form).items()}
            else:
                kind, formula = "parameter", forms.get(form)
                defaults = {name: formula.defaults.get(name) for name in formula.parameters}
            for name, value in defaults.items():
                default = f"`{value:g}`" if isinstance(value, int | float) else "required"
                key = Key.of(name, kind, default, own.get(f"{form}.{name}", own.get(name, "")))
                keys.setdefault(key, []).append(form)
    limits = (Key.of(name, "number, or a list", "none", texts["limits"].get(name, "")) for name in LIMITS)
    return found | {"Limits on any rule": {key: [] for key in limits}}


def undescribed() -> list[str]:
    """The study keys that have no meaning to show."""
    missing = [
        f"{title}: {key.name}" for title, keys in form_keys().items() for key in keys if not key.meaning
    ]
    for kind in KINDS:
        study = kind_of(kind).study
        for header, model in [("", study), *tables_of(study)]:
            missing += [
                f"{kind}: {header} {name}" for name in fields(model) if not key_of(model, name).meaning
            ]
    return missing


def key_table(keys: Iterable[Key]) -> str:
    return table(["Key", "Type", "Default", "Meaning"], [key.row for key in keys])


def table_section(heading: str, model: type[BaseModel], shown: dict[Key, str]) -> Iterator[str]:
    """`shown` has the heading under which each key was first given."""
    keys = [key_of(model, name) for name in fields(model)]
    earlier: dict[str, list[Key]] = {}
    for key in keys:
        if shown.setdefault(key, heading) != heading:
            earlier.setdefault(shown[key], []).append(key)
    earlier = {place: same for place, same in earlier.items() if len(same) >= FEWEST_SHARED}
    yield f"### {heading}"
    if issubclass(model, Scenario):
        yield "A key that a scenario leaves out keeps its value in `[evaluation]`."
    yield key_table(key for key in keys if shown[key] not in earlier)
    for place, same in earlier.items():
        yield f"These keys are as in {link(place)}: {codes(key.name for key in same)}."
    if issubclass(model, Part):
        yield f"Further keys are {link(form_heading(model.catalogue), 'the parameters of the form')}."
    if issubclass(model, Rule):
        parameters = link(form_heading(RULES), "the parameters of the form")
        yield f"Further keys are {parameters} and {link('Limits on any rule', 'the limits on any rule')}."


def study_keys() -> Iterator[str]:
    yield from (KEYS_INTRODUCTION, "## Every study", key_table(key_of(Study, name) for name in fields(Study)))
    shown: dict[Key, str] = {}
    for kind in KINDS:
        study, label = kind_of(kind).study, kind.capitalize()
        headings: dict[type[BaseModel], str] = {}
        places: dict[type[BaseModel], list[str]] = {}
        for header, model in tables_of(study):
            headings.setdefault(model, f"{label}: `{header}`")
            places.setdefault(model, []).append(header)
        rows = []
        for name, field in fields(study).items():
            if name not in fields(Study):
                first, *rest = key_of(study, name).row
                inner = inner_table(field.annotation)
                rows.append((link(headings[inner], first) if inner else first, *rest))
        yield from (f"## {label} study", f'With `model = "{kind}"`.')
        yield table(["Key", "Type", "Default", "Meaning"], rows)
        for model, heading in headings.items():
            yield from table_section(heading, model, shown)
            if others := places[model][1:]:
                yield f"The same keys go in {codes(others)}."
    yield "## Keys that depend on the form"
    yield "A default prior needs data to fit. Without data, give each such parameter a value or a prior."
    for heading, keys in form_keys().items():
        yield f"### {heading}"
        if any(keys.values()):
            yield f"Each is a {next(iter(keys)).type}."
            rows = [(f"`{key.name}`", codes(forms), key.default, key.meaning) for key, forms in keys.items()]
            yield table(["Key", "Forms", "Default", "Meaning"], rows)
        else:
            yield from ("They act in this order.", key_table(keys))


def pages() -> dict[Path, str]:
    return {
        DOCS / "reference" / "api.md": page("Python interface", api()),
        DOCS / "reference" / "commands.md": page("Commands", commands()),
        DOCS / "reference" / "study-keys.md": page("Study keys", study_keys()),
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
