"""Booking Controller. The public API is the names in `__all__`; every other submodule is internal."""

from importlib import import_module
from typing import TYPE_CHECKING

from controller.errors import BookctlError, InvalidInput, NotFound, SchemaMismatch, Unavailable

if TYPE_CHECKING:
    from controller import methods
    from controller.client import Controller
    from controller.diagnosis.examine import doctor
    from controller.inventory.commands import RunOutcome
    from controller.replay.backtest.run import backtest
    from controller.replay.backtest.scores import BacktestMonth, BacktestResult, BacktestSeries
    from controller.replay.log_replay import replay_log
    from controller.replay.replay_result import Decision, ReplayResult
    from controller.schemas.responses import (
        AnswerDocument,
        BoardingDocument,
        BookedLegDocument,
        BookingDocument,
        CancellationDocument,
        CancelRateDocument,
        ClassDocument,
        ClassEffect,
        DoctorReport,
        EventDocument,
        ExplainedClass,
        ExplainedOffer,
        ExplainedProduct,
        ExplainedRate,
        Explanation,
        FinalUnitsDocument,
        ImportResult,
        InspectedSeries,
        Inspection,
        LearnedDemandDocument,
        LearnedDocument,
        LearnedFrat5Document,
        LoadResult,
        MorningDecision,
        MorningSummary,
        NotificationTest,
        Outlook,
        OutlookRow,
        OverrideDocument,
        OverrideResult,
        OverrideStatus,
        Performance,
        PerformanceRow,
        PretixDate,
        PretixDetachment,
        PretixEvent,
        PretixOmission,
        PretixStatus,
        ProductDocument,
        Proposal,
        Question,
        Quote,
        QuotedClass,
        QuotedLeg,
        RateRow,
        RatesFile,
        RatesFileResult,
        RatesFileStatus,
        RefreshResult,
        Removal,
        Reopening,
        Report,
        ReportRow,
        ResourceDocument,
        ResourceEffect,
        RunResult,
        SegmentDocument,
        SeriesDocument,
        SeriesPerformance,
        SeriesResult,
        SeriesSummary,
        SummaryPreview,
        TradeOffDocument,
        TradeOffRow,
        Unusable,
        Upgrade,
        VerifyResult,
        WebhookStatus,
        WebhookTest,
        Withdrawal,
    )

    __version__: str

__all__ = [
    "AnswerDocument",
    "BacktestMonth",
    "BacktestResult",
    "BacktestSeries",
    "BoardingDocument",
    "BookctlError",
    "BookedLegDocument",
    "BookingDocument",
    "CancelRateDocument",
    "CancellationDocument",
    "ClassDocument",
    "ClassEffect",
    "Controller",
    "Decision",
    "DoctorReport",
    "EventDocument",
    "ExplainedClass",
    "ExplainedOffer",
    "ExplainedProduct",
    "ExplainedRate",
    "Explanation",
    "FinalUnitsDocument",
    "ImportResult",
    "InspectedSeries",
    "Inspection",
    "InvalidInput",
    "LearnedDemandDocument",
    "LearnedDocument",
    "LearnedFrat5Document",
    "LoadResult",
    "MorningDecision",
    "MorningSummary",
    "NotFound",
    "NotificationTest",
    "Outlook",
    "OutlookRow",
    "OverrideDocument",
    "OverrideResult",
    "OverrideStatus",
    "Performance",
    "PerformanceRow",
    "PretixDate",
    "PretixDetachment",
    "PretixEvent",
    "PretixOmission",
    "PretixStatus",
    "ProductDocument",
    "Proposal",
    "Question",
    "Quote",
    "QuotedClass",
    "QuotedLeg",
    "RateRow",
    "RatesFile",
    "RatesFileResult",
    "RatesFileStatus",
    "RefreshResult",
    "Removal",
    "Reopening",
    "ReplayResult",
    "Report",
    "ReportRow",
    "ResourceDocument",
    "ResourceEffect",
    "RunOutcome",
    "RunResult",
    "SchemaMismatch",
    "SegmentDocument",
    "SeriesDocument",
    "SeriesPerformance",
    "SeriesResult",
    "SeriesSummary",
    "SummaryPreview",
    "TradeOffDocument",
    "TradeOffRow",
    "Unavailable",
    "Unusable",
    "Upgrade",
    "VerifyResult",
    "WebhookStatus",
    "WebhookTest",
    "Withdrawal",
    "__version__",
    "backtest",
    "doctor",
    "methods",
    "replay_log",
]

_DEFINED_IN = {
    "BacktestMonth": "controller.replay.backtest.scores",
    "BacktestResult": "controller.replay.backtest.scores",
    "BacktestSeries": "controller.replay.backtest.scores",
    "Controller": "controller.client",
    "Decision": "controller.replay.replay_result",
    "ReplayResult": "controller.replay.replay_result",
    "RunOutcome": "controller.inventory.commands",
    "backtest": "controller.replay.backtest.run",
    "doctor": "controller.diagnosis.examine",
    "replay_log": "controller.replay.log_replay",
}
"""The module of each name that is not a result type from `schemas.responses`."""


def _import_on_first_use(name: str) -> object:
    """Importing late lets the command line start without SQLAlchemy and numpy."""
    if name not in __all__:
        raise AttributeError(f"module 'controller' has no attribute {name!r}")
    if name == "methods":
        return import_module("controller.methods")
    if name == "__version__":
        from importlib.metadata import version

        return version("booking-controller")
    return getattr(import_module(_DEFINED_IN.get(name, "controller.schemas.responses")), name)


if not TYPE_CHECKING:
    # A type checker that saw this hook would accept any misspelt name.
    __getattr__ = _import_on_first_use


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
