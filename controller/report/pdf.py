"""A report as PDF/A, set by typst. All text reaches the template as data, never as markup."""

import json
import re
import tempfile
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from controller.cispr.limits import CLASS_A_WARNING
from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.report.document import build
from controller.report.document_model import Block, Facts, Photos, Plot, Remarks, Table
from controller.report.language import Language
from controller.report.photos import DAMAGED
from controller.report.source import Photo, Source

_NO_GLYPH = re.compile(r"the text `?\"?(.+?)\"?`? could not be displayed")
_WARNING_UNPRINTED = (
    "(Its Korean wording is missing here, as no Korean font is installed. Install fonts-nanum, "
    "or take it from the HTML report.)"
)
_HANGUL = re.compile("[\u1100-\u11ff\u3130-\u318f\uac00-\ud7a3]")
_DIGITS_A_LINE = 112
_LABELS = ("Report no.", "Signatures", "Signature", "Date", "End of the report")


def render(source: Source, lang: str = "en") -> bytes:
    document, say = build(source, lang), Language(lang)
    with tempfile.TemporaryDirectory(prefix="emcsite-report-") as folder:
        setter = _Setter(Path(folder), say)
        data = {
            "lang": lang,
            "title": document.title,
            "run_id": document.run_id,
            "verdict": vars(document.verdict),
            "caveats": " · ".join(document.caveats),
            "simulated": source.result["simulated"],
            "lab": document.lab,
            "logo": setter.picture(document.logo) if document.logo else None,
            "signatures": list(map(vars, document.signatures)),
            "labels": {label: say(label) for label in _LABELS},
            "sections": [
                {"title": section.title, "blocks": list(map(setter.block, section.blocks))}
                for section in document.sections
            ],
        }
        return setter.report(data)


class _Setter:
    """The template can read nothing outside `folder`."""

    def __init__(self, folder: Path, say: Language) -> None:
        try:
            import typst
        except ImportError:
            raise InputError(
                "A PDF needs the pdf extra: pip install 'emcsite[pdf]'. An .html report needs none."
            ) from None
        self._typst, self._folder, self._say, self._pictures = typst, folder, say, 0
        self._fonts = typst.Fonts()

    def _compile(self, template: str, data: object) -> bytes:
        main = self._folder / "main.typ"
        main.write_bytes((files("controller.report") / "templates" / template).read_bytes())
        # PDF/A refuses a character that no font has, where plain PDF would print a box.
        pdf, _ = self._typst.compile_with_warnings(
            str(main),
            root=str(self._folder),
            font_paths=self._fonts,
            sys_inputs={"data": json.dumps(data)},
            pdf_standards="a-2b",
        )
        assert isinstance(pdf, bytes)
        return pdf

    def report(self, data: Json) -> bytes:
        lacking: set[str] = set()
        while True:
            try:
                return self._compile("report.typ", _printable(data, lacking))
            except self._typst.TypstError as error:
                found = set("".join(_NO_GLYPH.findall(str(error))))
                if _HANGUL.search("".join(found)):
                    # An English report of class A could always be written without that font.
                    if CLASS_A_WARNING in (text := json.dumps(data, ensure_ascii=False)):
                        data = json.loads(text.replace(CLASS_A_WARNING, _WARNING_UNPRINTED))
                        continue
                    raise InputError(
                        "The PDF has Korean text, and no Korean font is installed. Install one "
                        "(sudo apt install fonts-nanum), or write an .html report."
                    ) from None
                if not (found := {c for c in found if not c.isascii()} - lacking):
                    raise
                lacking |= found

    def picture(self, photo: Photo) -> Json:
        """A damaged picture is named as such, and does not cost the whole report."""
        if photo.left_out:
            return {"file": None, "label": photo.label}
        self._pictures += 1
        name = f"{self._pictures}.{'png' if photo.media_type == 'image/png' else 'jpg'}"
        (self._folder / name).write_bytes(photo.data)
        try:
            self._compile("picture.typ", name)
        except self._typst.TypstError:
            return self.picture(replace(photo, left_out=self._say(DAMAGED)))
        return {"file": name, "label": photo.label}

    def block(self, block: Block) -> Json:
        match block:
            case Table():
                return {
                    "kind": "table",
                    "title": block.title,
                    "headings": list(map(vars, block.headings)),
                    "widths": _widths(block),
                    "rows": [[(cell.text, cell.tone) for cell in row] for row in block.rows],
                }
            case Facts():
                rows = [(label, cell.text) for label, cell in block.rows]
                return {"kind": "facts", "title": block.title, "rows": rows}
            case Remarks():
                return {"kind": "remarks", **vars(block)}
            case Plot():
                return {"kind": "plot", **vars(block)}
            case Photos():
                photos = list(map(self.picture, block.photos))
                return {"kind": "photos", "title": "", "photos": photos}


def _widths(table: Table) -> list[float]:
    """In digits. A heading may wrap between its words, and so may a long text."""

    def width(words: str) -> float:
        return sum(1.85 if _HANGUL.match(c) else 1.25 if c.isupper() else 1 for c in words)

    def widths(split: bool) -> list[float]:
        return [
            2 + min(40, max(map(width, [*words, head.unit, *(cell.text for cell in cells)])))
            for head, *cells in zip(table.headings, *table.rows, strict=True)
            for words in [head.text.split() if split else [head.text]]
        ]

    return widths(split=sum(widths(split=False)) > _DIGITS_A_LINE)


def _printable(data: object, lacking: set[str]) -> object:
    """Characters that no font has are spelt out by their numbers."""
    if isinstance(data, dict):
        return {key: _printable(value, lacking) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_printable(each, lacking) for each in data]
    if not isinstance(data, str):
        return data
    return "".join(
        f"[U+{ord(c):04X}]" if c in lacking else c if c.isprintable() or c == "\n" else " "
        for c in data
    )
