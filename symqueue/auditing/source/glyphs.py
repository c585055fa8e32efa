"""The glyphs and rules of a PDF, in the order in which they were set. pdfminer and FreeType read the file."""

import io
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import Any

import freetype
from pdfminer.latin_enc import ENCODING
from pdfminer.pdfdevice import PDFTextDevice
from pdfminer.pdfdocument import PDFEncryptionError
from pdfminer.pdffont import PDFUnicodeNotDefined
from pdfminer.pdfinterp import PDFPageInterpreter, PDFResourceManager
from pdfminer.pdfpage import PDFPage
from pdfminer.pdftypes import resolve1
from pdfminer.psparser import literal_name
from pdfminer.utils import apply_matrix_pt

from symqueue.auditing.source.boxes import AXIS, Box
from symqueue.auditing.source.typefaces import DRAWING, RULE, UNKNOWN, face_of, is_known, meaning
from symqueue.basics import limits
from symqueue.basics.errors import InputError, SymqueueError
from symqueue.basics.progress import pulse

_INVISIBLE = 3  # the mode of the text that OCR lays over a scan
_THICKEST_RULE = 1.3
_SMALLEST_PAGE = 400 * 580  # in square points

logging.getLogger("pdfminer").addHandler(logging.NullHandler())


class _Font:
    def __init__(self, font: Any, spec: Any) -> None:
        self.font, self.names, self.outlines = font, dict[int, str](), None
        self.name = literal_name(resolve1(spec.get("BaseFont", "a bitmap font"))).rpartition("+")[2][:60]
        self._glyphs: dict[int, tuple[str, float, float, float]] = {}
        program = font.descriptor.get("FontFile") or font.descriptor.get("FontFile3")
        if program and not font.is_multibyte():
            self.outlines = face = freetype.Face(io.BytesIO(resolve1(program).get_data()))
            for charmap in (charmap for charmap in face.charmaps if charmap.platform_id == 7):  # its own
                face.set_charmap(charmap)
                self.names = {code: face.get_glyph_name(k).decode() for code, k in face.get_chars() if k}
        encoding, code = resolve1(spec.get("Encoding")), 0
        if "WinAnsi" in str(encoding.get("BaseEncoding") if isinstance(encoding, dict) else encoding):
            self.names |= {row[3]: row[0] for row in ENCODING if row[3] and self._has(row[0])}
        for entry in resolve1(encoding.get("Differences", [])) if isinstance(encoding, dict) else ():
            if isinstance(entry, int):
                code = entry
            else:
                self.names[code], code = re.sub(r"^a\d+$", "", literal_name(entry)), code + 1

    def _has(self, name: str) -> bool:
        return not self.outlines or bool(self.outlines.get_name_index(name.encode()))

    def glyph(self, code: int) -> tuple[str, float, float, float]:
        """Its name, and the bottom, top and right of its ink."""
        if code not in self._glyphs:
            name, ink = self.names.get(code), (0.0, 0.7, 0.0)
            if name == "":  # a bitmap, with TeX's own code
                name = {27: "ff", 28: "fi", 29: "fl", 30: "ffi", 21: "endash", 136: "bullet"}.get(
                    code, chr(code)
                )
            with suppress(PDFUnicodeNotDefined):
                name = name or self.font.to_unichr(code)
            if name and self.outlines and (index := self.outlines.get_name_index(name.encode())):
                self.outlines.load_glyph(index, freetype.FT_LOAD_NO_SCALE)
                box, em = self.outlines.glyph.outline.get_bbox(), self.outlines.units_per_EM
                ink = box.yMin / em, box.yMax / em, box.xMax / em
            self._glyphs[code] = (name or "unknown", *ink)
        return self._glyphs[code]


class _Resources(PDFResourceManager):
    def __init__(self) -> None:
        super().__init__()
        self.read: dict[Any, _Font] = {}
        self.bytes_run = 0

    def get_font(self, objid: Any, spec: Any) -> Any:
        if (font := super().get_font(objid, spec)) not in self.read:
            self.read[font] = _Font(font, spec)
        return font


class _Device(PDFTextDevice):
    def __init__(self, resources: _Resources) -> None:
        super().__init__(resources)
        self.resources, self.boxes, self.has_turned_signs = resources, list[Box](), False

    def render_string(self, textstate: Any, *arguments: Any) -> None:
        if textstate.render != _INVISIBLE:
            super().render_string(textstate, *arguments)

    def render_char(self, *arguments: Any) -> float:
        (across, turn, _, up, x, y), source, size, scaling, rise, code = arguments[:6]
        font, advance = self.resources.read[source], source.char_width(code) * size * scaling
        name, bottom, top, right = font.glyph(code)
        limits.at_most(len(self.boxes), limits.PAGE_MARKS, "the number of glyphs and strokes on a page")
        if abs(turn) > 1e-3 or across <= 0 or size * up < 1:
            self.has_turned_signs |= name == "equal"
        elif name not in ("space", " "):
            (text, kind, is_large), y, size = meaning(font.name, name), y + rise * up, size * up
            level = y + ((bottom + top) / 2 - AXIS) * size if is_large else y
            doubt = f"the glyph {name[:30]} of {font.name} is not known" if text == UNKNOWN else ""
            doubt = doubt or ("" if is_known(font.name) else f"formulas in {font.name} are not read")
            edges = x, x + advance * across, y + bottom * size, y + top * size
            self.boxes.append(
                Box(text, kind, *edges, level, size, x + right * size, face_of(font.name), is_large, doubt)
            )
        return advance

    def paint_path(self, state: Any, stroke: bool, fill: bool, evenodd: bool, path: Any) -> None:
        self._mark([point for part in path for point in zip(part[1::2], part[2::2], strict=False)], stroke)

    def render_image(self, name: str, stream: Any) -> None:
        self._mark([(0, 0), (1, 1)], True)

    def _mark(self, points: list[Any], is_ink: bool) -> None:
        """Upright lines and frames are left out, as are filled backgrounds."""
        points = [apply_matrix_pt(self.ctm or (1, 0, 0, 1, 0, 0), point) for point in points]
        xs, ys = (sorted(point[k] for point in points) or [0] for k in (0, 1))
        edges = xs[0], xs[-1], ys[0], ys[-1]
        is_slanted = any(min(abs(a - c), abs(b - d)) > 0.1 for (a, b), (c, d) in pairwise(points))
        if ys[-1] - ys[0] <= _THICKEST_RULE < xs[-1] - xs[0]:
            self.boxes.append(Box("", RULE, *edges, (ys[0] + ys[-1]) / 2))
        elif is_slanted and xs[-1] - xs[0] > _THICKEST_RULE:
            self.boxes.append(Box("", DRAWING, *edges, (ys[0] + ys[-1]) / 2))


class _Interpreter(PDFPageInterpreter):
    def execute(self, streams: Any) -> None:
        """pdfminer would unpack any amount, and would go on after damage."""
        for stream in map(resolve1, streams):
            data, unpacker = stream.rawdata, zlib.decompressobj()
            if data and [literal_name(name) for name, _ in stream.get_filters()] == ["FlateDecode"]:
                data = (
                    stream.decipher(stream.objid, stream.genno, data, stream.attrs)
                    if stream.decipher
                    else data
                )
                self._count(len(unpacker.decompress(data, limits.PAGE_BYTES)))
                if not unpacker.eof:
                    raise ValueError("the end of the page is lost")
            else:
                self._count(len(stream.get_data()))
        super().execute(streams)

    def _count(self, size: int) -> None:
        self.rsrcmgr.bytes_run += size + 1000
        limits.at_most(self.rsrcmgr.bytes_run, limits.PAGE_BYTES, "the unpacked size of the pages in bytes")

    def do_Do(self, name: Any) -> None:
        """An included figure is not read, as in LaTeX. A whole page that is included is."""
        form = resolve1(self.xobjmap[literal_name(name)])
        left, bottom, right, top = resolve1(form.get("BBox", (0, 0, 0, 0)))
        area = abs((right - left) * (top - bottom) * (self.ctm[0] * self.ctm[3] - self.ctm[1] * self.ctm[2]))
        if "BBox" not in form or area > _SMALLEST_PAGE:
            super().do_Do(name)


def pages_of(data: bytes, file: str, warnings: list[str]) -> Iterator[list[Box]]:
    try:
        pages = list(islice(PDFPage.get_pages(io.BytesIO(data)), limits.PAGES + 1))
        limits.at_most(len(pages), limits.PAGES, "the number of pages")
        resources = _Resources()
        for number, page in enumerate(pages, 1):
            _Interpreter(resources, device := _Device(resources)).process_page(page)
            if device.has_turned_signs:
                warnings.append(f"{file}:page {number}: the equations that are turned were not read")
            pulse()
            yield device.boxes
    except PDFEncryptionError:
        raise InputError("this PDF is encrypted; save a copy without the password, and audit that") from None
    except SymqueueError:
        raise
    except Exception:  # the libraries' errors share no narrower base
        raise InputError("this is not a PDF, or it is damaged") from None
