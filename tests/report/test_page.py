import base64
import io
import re
from pathlib import Path

import pandas as pd
from matplotlib.image import imread

import labrb
from labrb.report.sections import over_time
from reference import counts


def images(html):
    found = re.findall(r'<img alt="([^"]*)" src="data:image/png;base64,([^"]+)"', html)
    return {title: imread(io.BytesIO(base64.b64decode(data))) for title, data in found}


def test_a_report_holds_its_numbers_and_plots_and_links_to_nothing(small_run):
    html = labrb.write_report(small_run.run, "out").read_text("utf-8")
    assert list(images(html)) == ["Survival", "Error budget", "Readout"]
    assert all(
        (abs(image[..., 0] - image[..., 2]) > 0.3).sum() > 500 for image in images(html).values()
    )
    assert str(small_run).splitlines()[1].split()[1] in html
    assert not re.search(r'(src|href)="(?!data:)', html)


def test_users_text_stays_text():
    names = ["<script>alert(1)</script>", r"$\nonsense{$"]
    result = labrb.analyze(pd.concat([counts().assign(qubit=name) for name in names]))
    html = labrb.write_report(result).read_text("utf-8")
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    assert len(images(html)) == 2


def test_a_failed_fit_still_shows_its_data():
    html = labrb.write_report(labrb.analyze(counts(decay=0))).read_text("utf-8")
    assert "No decay resolved" in html
    assert list(images(html)) == ["Survival"]


def test_several_runs_are_plotted_over_time(cli, tuned):
    runs = [labrb.run("t1", overrides={"simulation.q0.t1": t1}, seed=1) for t1 in (60e-6, 30e-6)]
    (trace,) = over_time(runs)[0].plots[0].traces
    assert trace.x[0] < trace.x[1]
    assert trace.y.tolist() == [run.estimates["t1"].value for run in runs]
    assert cli("report labrb-data --out both.html").status == 0
    assert "t1 over time" in images(Path("both.html").read_text("utf-8"))
