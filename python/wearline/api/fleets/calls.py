"""The calls that built-in models and those of the user's own have in common."""

from pathlib import Path
from typing import Any

from wearline.api.fleets.chunks import Fleet
from wearline.api.fleets.present import AsOf
from wearline.api.fleets.running import Run, result_of, written
from wearline.api.outcomes import announced
from wearline.api.result import Result
from wearline.api.studies import Study
from wearline.decision.inspection.options import Planning, Target
from wearline.inference.particles.options import Method, Particles
from wearline.io.files import PathLike
from wearline.io.table_files import TableFormat
from wearline.io.tables.assets import Assets
from wearline.io.tables.inspections import Inspections
from wearline.modeling.call import Call, Progress


class Assessable:
    """A model that findings can update."""

    def _study(
        self, method: Method | None = None, particles: Particles | int | None = None
    ) -> Study:
        raise NotImplementedError

    def _fleet(
        self,
        study: Study,
        target: Any,
        inspections: Inspections | None,
        assets: Assets | None,
        as_of: AsOf | None,
    ) -> Fleet:
        if target is not None:
            study = study.with_options(target=Planning.of({"target": target}).target)
        return Fleet.read(study, inspections, assets, False, as_of)

    def assess(
        self,
        inspections: Inspections | None = None,
        *,
        assets: Assets | None = None,
        as_of: AsOf | None = None,
        method: Method | None = None,
        particles: Particles | int | None = None,
        target: Target | dict[str, Any] | None = None,
        check: bool = False,
        detail: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> Result:
        """Update the model with findings, and forecast.

        Parameters
        ----------
        inspections
            A file, a DataFrame or an `InspectionTable`, or a list of those. None gives the prior.
        assets
            A file or a DataFrame with a row for each asset, and its own parameters.
        as_of
            The date from which the advice holds; by default that of the latest finding. Where
            there are no dates, a number is the age of all assets.
        method, particles
            ``exact``, ``grid``, or ``particles`` with their count or `Particles`. By default the
            model's own.
        target
            For the time at which it is lost; by default the model's ``plan.target``.
        check
            Whether to repeat the run on a finer grid or with more samples, for `Result.check`.
        detail
            So many of the most urgent assets get their condition and reliability over time. The
            rest get only their ranking, life, parameters and findings, which is much faster.
        seed
            For whatever samples; the exact method draws no random numbers.
        threads
            By default, the usable cores. The result does not depend on it.
        scheduler
            A Dask client, or a scheduler's address, whose workers then do the work.
        progress
            Called with how much is done, and the total.
        """
        call = Call.of(seed, threads, progress, check)
        fleet = self._fleet(self._study(method, particles), target, inspections, assets, as_of)
        return announced(result_of(fleet.with_detail(detail), call, scheduler))

    def run(
        self,
        inspections: Inspections | None = None,
        out: PathLike = "out",
        *,
        assets: Assets | None = None,
        as_of: AsOf | None = None,
        method: Method | None = None,
        particles: Particles | int | None = None,
        target: Target | dict[str, Any] | None = None,
        check: bool = False,
        detail: int | None = None,
        report: bool = True,
        tables: TableFormat = "csv",
        seed: int = 0,
        threads: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> Run:
        """As `assess` and then `Result.save`, but for a fleet of any size.

        The assets stream through in chunks. Those whose findings are impossible are listed and
        left out, and a run that was interrupted goes on where it stopped. With `tables` as
        ``parts``, whichever thread or worker has a chunk writes its rows to `out`, as Parquet.
        """
        call = Call.of(seed, threads, progress, check)
        fleet = self._fleet(self._study(method, particles), target, inspections, assets, as_of)
        fleet = fleet.with_detail(detail)
        return announced(written(fleet, Path(out), call, scheduler, report, tables))
