"""The bundled studies. Each is a folder with a `study.toml`, whose first line describes it."""

from pathlib import Path

FOLDER = Path(__file__).parent / "examples"


def studies() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(FOLDER.glob("*/study.toml"))}


def description(name: str) -> str:
    return studies()[name].read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
