"""A report as one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Iterator
from html import escape
from importlib.resources import files

from controller.report.document import build
from controller.report.document_model import (
    Block,
    Cell,
    Document,
    Facts,
    Photos,
    Plot,
    Remarks,
    Table,
)
from controller.report.language import Language
from controller.report.source import Photo, Source


def render(source: Source, lang: str = "en") -> bytes:
    page = "\n".join(_page(build(source, lang), source.result["simulated"]))
    return page.encode(errors="replace")


def _page(document: Document, simulated: bool) -> Iterator[str]:
    say, templates = Language(document.lang), files("controller.report") / "templates"
    style, script = ((templates / name).read_text("utf-8") for name in ("report.css", "sort.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    yield f'<!doctype html>\n<html lang="{document.lang}"><head><meta charset="utf-8">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield _tag("title", f"{document.title} {document.run_id}")
    yield f"<style>{style}</style></head><body>"
    if document.caveats:
        yield _tag("div", " · ".join(document.caveats), "caveats")
    if simulated:
        yield _tag("div", "SIMULATED", "watermark")
    yield "<header>" + (_image(document.logo) if document.logo else "")
    yield _tag("address", "\n".join(document.lab)) + "</header>"
    yield _tag("h1", document.title) + _tag("p", f"{say('Report no.')} {document.run_id}")
    yield _tag("p", document.verdict.text, f"verdict {document.verdict.tone}")
    for number, section in enumerate(document.sections, 1):
        yield "<section>" + _tag("h2", f"{number}. {section.title}")
        for block in section.blocks:
            yield from _block(block)
        yield "</section>"
    yield '<section class="signatures">' + _tag("h2", say("Signatures")) + "<div>"
    for each in document.signatures:
        yield "<div>" + _tag("b", each.role) + _tag("p", each.name)
        yield _tag("p", say("Signature"), "line") + _tag("p", say("Date"), "line") + "</div>"
    yield "</div>" + _tag("p", say("End of the report"), "end") + "</section>"
    yield f'<script type="module">{script}</script></body></html>\n'


def _block(block: Block) -> Iterator[str]:
    if not isinstance(block, Photos) and block.title:
        yield _tag("h3", block.title)
    match block:
        case Table():
            yield '<div class="wide"><table class="grid"><thead><tr>'
            for each in block.headings:
                kind = "" if each.digits is None else "number"
                yield _tag("th", f"{each.text}\n{each.unit}".strip(), kind)
            yield "</tr></thead><tbody>"
            numeric = [each.digits is not None for each in block.headings]
            yield from (f"<tr>{''.join(map(_cell, row, numeric))}</tr>" for row in block.rows)
            yield "</tbody></table></div>"
        case Facts():
            yield '<table class="facts">'
            yield from (f"<tr>{_tag('th', key)}{_cell(cell)}</tr>" for key, cell in block.rows)
            yield "</table>"
        case Remarks():
            yield f"<ul>{''.join(_tag('li', line) for line in block.lines)}</ul>"
        case Plot():
            yield f"<figure>{block.svg}</figure>"
        case Photos():
            yield '<div class="photos">'
            for photo in block.photos:
                image = "" if photo.left_out else _image(photo)
                yield f"<figure>{image}{_tag('figcaption', photo.label)}</figure>"
            yield "</div>"


def _cell(cell: Cell, numeric: bool = False) -> str:
    return _tag("td", cell.text, "number" if numeric else cell.tone)


def _tag(name: str, words: str, kind: str = "") -> str:
    shown = "".join(c if c.isprintable() or c == "\n" else " " for c in words)
    attribute = f' class="{escape(kind)}"' if kind else ""
    return f"<{name}{attribute}>{escape(shown)}</{name}>"


def _image(photo: Photo) -> str:
    data = base64.b64encode(photo.data).decode()
    return (
        f'<img alt="{escape(photo.caption)}" src="data:{escape(photo.media_type)};base64,{data}">'
    )
