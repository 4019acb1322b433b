from pvheadroom_host.report.page import Page


def test_names_stay_text_in_reports(tmp_path):
    name = '<script>"$\\x$'
    page = Page(name)
    for add in (page.heading, page.text, page.warning):
        add(name)
    page.table([name], [[name]])
    with page.figure(name) as figure:
        figure.subplots().set_title(name)
    page.save(tmp_path / "a.html")
    html = (tmp_path / "a.html").read_text()
    assert "<script" not in html
    assert html.count("&lt;script&gt;&quot;") == 9


def test_log_axes_are_labelled_in_plain_numbers():
    with Page("a").figure("b") as figure:
        axes = figure.subplots()
        axes.loglog([1, 100], [2, 3])
    labels = [
        label.get_text() for label in axes.get_xticklabels(which="both") + axes.get_yticklabels(which="both")
    ]
    assert "10" in labels
    assert "$" not in "".join(labels)
