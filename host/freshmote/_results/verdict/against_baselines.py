"""The comparison with the two baselines: its part of the summary, and its words."""

from freshmote_sim.world import first_scored

from ..._design.presentation.describe import timing_advice
from ..._scenario.model import Model
from ..baselines.comparison import Comparison
from .cause import Summary, is_replay

_WINS = 1.02  # a smaller lead is within chance


def _key(summary: Summary) -> str:
    return "prediction_baselines" if is_replay(summary) else "baselines"


def measurements(model: Model, found: Comparison, summary: Summary, has_failures: bool) -> Summary:
    central = found.over_central if model.has_plant else None  # a filter needs a model
    ratios = {"central": central, "forwarded": found.over_forwarded}
    wins = (found.over_forwarded or 0) > _WINS
    cause = "a sensor failed" if has_failures else _likely_cause(model, found, summary)
    return {
        _key(summary): ratios,
        "baseline_rounds": found.rounds,
        "why_forwarding_wins": cause if wins else None,
    }


def _likely_cause(model: Model, found: Comparison, summary: Summary) -> str:
    settings, rule, has_truth = model.settings, summary["rule"], not is_replay(summary)
    if rule != "freshest":
        return f"the {rule} rule ignores ages; use --rule freshest"
    if summary["saturated"]:
        return model.advice("32-bit values saturated; raise plant.range")
    if not model.has_plant:
        return "a mote's readings travel together, and some were set aside or lost"
    # On a model that is right, no use of the readings beats the central filter.
    can_be_wrong = not has_truth or model.truth is not model.plant
    if can_be_wrong and (found.central_over_forwarded or 0) > _WINS:
        remedy = "correct [plant], or raise its noise" if has_truth else "try `freshmote fit`"
        return (
            f"the model does not fit, as a central filter on it loses to forwarding too; {remedy}"
        )
    if not settings.is_current:
        remedy = "" if settings.gains == "kalman" else 'gains = "kalman" and '
        return (
            "in the paper's round a mote sends what it held before its reading, and each hop takes "
            f'a round; in [observer], set {remedy}timing = "current"'
        )
    or_else = "the model is too inaccurate to make up for the delays, or " if can_be_wrong else ""
    if settings.max_frames:
        return f"{or_else}observer.max_frames truncates the estimates; try a higher one"
    return f"{or_else}the split discards some information; try another observer.split"


def lines(summary: Summary) -> list[str]:
    ratios = summary.get(_key(summary), {})
    central, forwarded = ratios.get("central"), ratios.get("forwarded")
    parts = []
    if central is not None:
        parts.append(f"{central:#.3g} times that of one central Kalman filter")
    if forwarded is not None:
        where = "" if is_replay(summary) else ", on what the sensors measure"
        parts.append(f"{forwarded:#.3g} times that of forwarding the raw readings{where}")
    found = []
    if parts:
        subject = (
            "In predicting the next readings, the error" if is_replay(summary) else "The error"
        )
        scored, rounds = summary["baseline_rounds"], summary["rounds"]
        sample = f" (in a sample of {scored:,} rounds)" * (
            scored < 0.9 * (rounds - first_scored(rounds))
        )
        found.append(f"{subject} is {', and '.join(parts)}{sample}.")
    if cause := summary.get("why_forwarding_wins"):
        found.append(f"Forwarding, with no observer, does better here. The likely cause: {cause}.")
    return found + timing_advice(summary.get("limit_if_current"))
