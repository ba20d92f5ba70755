"""The rules that tune the monitors. Each section applies to the subjects that its globs match."""

from typing import Literal

from pydantic import Field

from service.config.base import PositiveSpan, Section, Span


class AssetRule(Section):
    """`[[assets]]`: the failure monitor."""

    asset: str = Field("*", description="Glob of the assets this applies to.")
    warning_every: float = Field(50, ge=40, le=1e9, description="Failures per false warning.")
    critical_every: float = Field(1000, ge=40, le=1e9, description="Failures per false critical alarm.")
    improvement_every: float = Field(1000, ge=40, le=1e9, description="Failures per false `info`.")
    report_improvement: bool = Field(True, description="Report reliability growth, as `info`.")
    mtbf: PositiveSpan | None = Field(None, description="The known mean time between incidents.")
    merge_within: Span | None = Field(
        None, description="Records closer than this are one incident. Default: 1h; on usage, ties."
    )
    by_mode: bool = Field(False, description="Watch each failure mode apart.")
    rule: Literal["calibrated", "paper"] = Field(
        "calibrated", description="`paper` alarms on the smallest look-back p-value, with no budget."
    )
    paper_warning: float = Field(0.05, gt=0, lt=1 / 3, description="The paper's rule warns below this.")
    paper_critical: float = Field(0.001, gt=0, lt=1 / 3, description="And is critical below this.")
