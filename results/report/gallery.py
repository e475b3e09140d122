"""Which figures a study has."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure

from lexmpc.results.analysis.study import Case, Study, at_first_values
from lexmpc.results.report.control import control_charts
from lexmpc.results.report.decisions import decision_charts
from lexmpc.results.report.drawing import Chart, house_style
from lexmpc.results.report.estimates import estimate_charts
from lexmpc.results.report.figures import traffic_charts
from lexmpc.results.report.junction_maps import junction_charts
from lexmpc.results.report.locks import lock_charts
from lexmpc.results.report.style import Look, looks
from lexmpc.results.report.sweeps import sweep_charts
from lexmpc.results.report.timelines import Cast

MAX_LINES = 10


def cast_of(study: Study, case: Case, look: Mapping[str, Look]) -> Cast:
    """As many of a case's variants as one figure can tell apart, with the baseline first."""
    shown = case.variants
    if len(shown) > MAX_LINES:
        baseline, *others = shown
        first = [v for v in others if at_first_values(study, v, apart_from="demand_scale")]
        shown = [baseline, *(first or others)][:MAX_LINES]
    return Cast(case, shown, look)


def case_charts(cast: Cast) -> list[Chart]:
    """Named as their files are."""
    first, *others = traffic_charts(cast)
    charts = [*lock_charts(cast), first, *control_charts(cast), *decision_charts(cast), *others]
    charts += [*estimate_charts(cast), *junction_charts(cast)]
    return [chart._replace(name=f"{cast.case.slug}_{chart.name}") for chart in charts]


class Gallery(Mapping[str, Figure]):
    """Every figure by the stem of its file; if there is only one case, by the stem's last part."""

    def __init__(self, study: Study) -> None:
        look = looks(study)
        charts = [
            chart for case in study.cases for chart in case_charts(cast_of(study, case, look))
        ]
        self._charts = {
            chart.name.partition("_")[2] if len(study.cases) == 1 else chart.name: chart
            for chart in (*charts, *sweep_charts(study, look))
        }

    def __getitem__(self, name: str) -> Figure:
        if name not in self:
            raise KeyError(f"no figure {name!r}; there are: {', '.join(self)}")
        with house_style():
            return self._charts[name].draw()

    def __contains__(self, name: object) -> bool:
        return name in self._charts

    def __iter__(self) -> Iterator[str]:
        return iter(self._charts)

    def __len__(self) -> int:
        return len(self._charts)

    def __repr__(self) -> str:
        return f"<figures: {', '.join(self)}>"
