"""The PDF of a picture, as Chromium's reader draws it."""

import numpy as np
import pypdfium2
from PIL import Image, ImageFilter


def test_a_pdf_shows_what_the_png_does(kgds):
    kgds("sweep --grid 16x12 --noise vacuum --seed 1,2 --t-end 0.1 --backend cpu -o seeds")
    for ending in ["png", "pdf"]:
        kgds(
            f"plot seeds --kind std,roughness,slice --title 'χ & (b)' --dpi 144 -o picture.{ending}"
        )
    expected = Image.open("picture.png").convert("RGB")
    [page] = pypdfium2.PdfDocument("picture.pdf")
    drawn = page.render(scale=2).to_pil().convert("RGB")
    assert np.abs(np.subtract(drawn.size, expected.size)).max() <= 1

    # The two smooth their edges differently.
    blur = ImageFilter.BoxBlur(4)
    drawn, expected = (
        np.array(x.filter(blur), float) for x in [drawn.resize(expected.size), expected]
    )
    assert expected.std() > 30 and np.abs(drawn - expected).max() < 40
