"""A figure as a file, with fonts that have its letters."""

import io
import warnings
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from tanred.atomic import replacing


def save_figure(path: Path, figure: Figure) -> list[str]:
    """Returns a note if no installed font has some of the letters."""
    missing = _add_fonts(figure)
    # The PDF backend hides a failed write behind errors of its own, so it draws into memory.
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not supp")
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    with replacing(path) as draft:
        draft.write_bytes(image.getvalue())
    if not missing:
        return []
    return [
        f"No installed font has the letters {' '.join(sorted(missing)[:10])}, so {path} shows "
        "boxes for them; install one, such as Noto Sans, or rename the ports."
    ]


def _add_fonts(figure: Figure) -> set[str]:
    """Let the texts fall back on other fonts. Returns the letters that none has."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = {each for text in texts for each in text.get_text() if each.isprintable()}
    missing, families = letters - _held("sans-serif", letters), []
    for family in sorted(font_manager.get_font_names()):
        # The font of last resort has a box for every letter.
        if missing and "Last Resort" not in family and (found := _held(family, missing)):
            missing -= found
            families.append(family)
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    return missing


def _held(family: str, letters: set[str]) -> set[str]:
    try:
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        font = font_manager.get_font(file)
    except (OSError, RuntimeError, ValueError):  # a damaged font, or one of bitmaps
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}
