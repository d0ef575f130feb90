import base64

import pandas as pd

from dpoem.reporting.page import Paragraph, Picture, Section, Table, render


def test_text_stays_text_and_pictures_are_embedded(tmp_path):
    text, picture = '<b>"A" & B</b>', tmp_path / "figure.png"
    picture.write_bytes(b"pixels")
    table = pd.DataFrame(
        {text: [text], "calls": [1234567], "gap": [0.012345], "none": float("nan")}
    )
    page = render(
        text, [Section(text, [Paragraph(text), Table(table, text), Picture(picture, text)])]
    )
    assert "<b>" not in page
    assert "<p>&lt;b&gt;&#34;A&#34; &amp; B&lt;/b&gt;</p>" in page
    assert "<td>1,234,567</td><td>0.0123</td><td>–</td>" in page
    assert f'src="data:image/png;base64,{base64.b64encode(b"pixels").decode()}"' in page
    assert "figure.png" not in page
