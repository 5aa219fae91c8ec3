import re

import numpy as np
import pytest

from tests.tuning.plants import closed_loop, random_steps, respond, write_csv

NAME = "<img src=x onerror=alert(1)>"
MODELS = ["--process", "gain=1.5,lag=30s,delay=8s", "--pid", "gain=0.9,reset=30s"]


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("identify", ["Data against fit", "Step response"]),
        ("design", ["A unit step", "Bode magnitude"]),
        ("assess", ["The index of", "giveaway"]),
    ],
)
def test_a_report_stands_alone_and_keeps_names_as_text(command, tmp_path, name, headings):
    rng = np.random.default_rng(0)
    d = random_steps(rng, 1200, 200)
    load = respond(d, -0.8, [40], 20) + 0.01 * rng.normal(size=1200)
    op, pv = closed_loop((1.5, [30], 8), (0.9, 30), load, random_steps(rng, 1200, 250))
    file = write_csv(tmp_path / "loop.csv", op=op, pv=pv, **{NAME: d})
    arguments = {
        "identify": [file, "--pv", "pv", "--mv", "op", "--dist", NAME],
        "design": [*MODELS, "--disturbance", "gain=1,lag=25s,delay=5s"],
        "assess": [file, "--pv", "pv", "--op", "op", "--dist", NAME, *MODELS, "--limit", 2],
    }
    result = command(name, *arguments[name], "--report", report := tmp_path / "report.html")
    assert result.code == 0, result.err
    head, body = report.read_text("utf-8").split("</head>\n<body>")
    assert "plotly.js" in head
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=", body)
    assert "u003cimg" not in body
    assert body.count("Plotly.newPlot") >= len(headings)
    assert all(heading in body for heading in headings)
