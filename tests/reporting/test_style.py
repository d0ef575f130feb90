from matplotlib.figure import Figure

from dpoem.reporting import style


def test_a_method_keeps_its_colour():
    assert style.method_color("DGFM-T") == style.method_color("DGFM")
    labels = ["D-POEM", "D-POEM+", "POEM", "DSF-T", "DSF-D", "Mine"]
    assert len({style.method_color(label) for label in labels}) == len(labels)


def test_the_same_figure_gives_the_same_bytes(tmp_path, monkeypatch):
    def saved(name, clock):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", clock)
        with style.theme():
            figure = Figure(figsize=(2, 1))
            # Unescaped, this title would be a broken formula.
            figure.suptitle(style.figure_text("$\\cost^$"))
            return [path.read_bytes() for path in style.save_figure(figure, tmp_path / name)]

    assert saved("p=0.1", "0") == saved("p=0.2", "1000000")
    assert (tmp_path / "p=0.1.pdf").is_file()


def test_text_stays_text():
    assert style.figure_text("$n = 4$, $5 or $6") == r"$n{}={}4$, \$5 or \$6"
    assert style.spreadsheet_text("=1+1") == "'=1+1"
