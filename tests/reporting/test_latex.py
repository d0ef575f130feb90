import pandas as pd
import pytest

from dpoem.reporting.latex import latex_table
from dpoem.reporting.page import Table


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a_b 5% & $6", r"a\_b 5\% \& \$6"),
        ("λ ≤ Σ ε²", r"$\lambda$ $\le$ $\Sigma$ $\epsilon$$^2$"),
        (r"DSF, $\alpha_k$", r"DSF, $\alpha_k$"),
        (r"$\nosuch$", r"\$$\backslash$nosuch\$"),
        ("(1.5 ± 0.2)e-4†", r"(1.5 $\pm$ 0.2)$\cdot10^{-4}$$^\dagger$"),
    ],
)
def test_a_cell_is_what_pdflatex_can_set(text, expected):
    table = Table(pd.DataFrame({"Method": ["m"], "task": [text]}), "")
    assert f"\nm & {expected} \\\\\n" in latex_table(table)


def test_long_headers_wrap_and_a_wide_table_goes_on_below():
    tasks = {f"breast cancer, link failure rate 0.{k}": ["0.123 ± 0.004"] for k in range(7)}
    text = latex_table(Table(pd.DataFrame({"Method": ["m"], **tasks}), "A\ncomment"))
    assert (text.count("Method &"), text.count(r"$\pm$")) == (2, 7)
    assert text.splitlines()[1] == r"\begin{tabular}{lrrrr}"
    assert r"breast cancer,\\{}link failure rate\\{}0.6" in text
