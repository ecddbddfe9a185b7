import pmmhmm


def test_printing_shows_the_intervals(workload):
    data = pmmhmm.Trajectories(workload("short_trace").trajectories, dt="1 ms")
    errors = pmmhmm.uncertainty(pmmhmm.fit(data, 2, 1), data, seed=0)
    (low,), (high,) = errors.interval("timescales")
    assert f"Timescales: {low:.3g} ms to {high:.3g} ms" in str(errors)
    assert "<table>" in errors._repr_html_()
