"""What the commands on network files do. They import little, and so start quickly."""

import json
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wearline.api.network import DynamicNetwork, InfluenceDiagram, load_network
from wearline.cli.progress import Display
from wearline.decision.diagram import Strategy
from wearline.errors import InputError, WearlineWarning
from wearline.inference.networks.records import Beliefs, split_slice
from wearline.inference.particles.options import chosen
from wearline.io.files import strict_json, write_files
from wearline.modeling.activities import activity

_PICTURES = ("png", "svg", "pdf")
_SOLUTION = ("expected_utility", "optimum", "proof", "upper_bound")


@contextmanager
def _working(display: Display) -> Iterator[None]:
    """Afterwards, end the display and show the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WearlineWarning)
        yield
    display.end()
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)


@activity("reading the network")
def _load(path: Path, slices: int | None) -> Any:
    network = load_network(path)
    if slices is not None and not isinstance(network, DynamicNetwork):
        raise InputError(f"--slices is for a dynamic network, and {path} holds none")
    return network


def _evidence(assignments: Sequence[str], names: Mapping[str, Any]) -> dict[str, str]:
    evidence: dict[str, str] = {}
    for text in assignments:
        # Both a name and a state may hold the sign.
        cuts = [(text[:at], text[at + 1 :]) for at, mark in enumerate(text) if mark == "="]
        if not cuts or not cuts[0][1].strip():
            raise InputError(f"--evidence takes VAR=STATE, not {text!r}")
        name, value = next((cut for cut in cuts if cut[0] in names), cuts[0])
        name = name if name in names else name.strip()
        if evidence.setdefault(name, value) != value:
            raise InputError(
                f"the evidence gives {name!r} as both {evidence[name]!r} and {value!r}"
            )
    return evidence


def _smooth(
    network: DynamicNetwork,
    evidence: Mapping[str, str],
    targets: Sequence[str],
    slices: int | None,
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """A target with no slice stands for all slices."""
    wanted = [split_slice(target) for target in targets or network.states]
    named = [index + 1 for _, index in [*wanted, *map(split_slice, evidence)] if index is not None]
    for name in evidence:
        if name in network.states and name not in network.static:
            raise InputError(f"the evidence on {name!r} needs a slice, as in '{name}@0'")
    length = max([*named, network.slices or 1 if slices is None else slices])
    beliefs = network.smooth(evidence, [name for name, _ in wanted], slices=length, **options)
    keys = {}
    for name, index in wanted:
        if index is None and name in network.static:
            keys[name] = f"{name}@0"
        else:
            for slice_index in range(slices or length) if index is None else [index]:
                keys[f"{name}@{slice_index}"] = f"{name}@{slice_index}"
    answer = _answer(beliefs, keys)
    return answer if beliefs.errors is None else {**answer, "errors": _answer(beliefs.errors, keys)}


def _answer(beliefs: Beliefs, keys: Mapping[str, str]) -> dict[str, Any]:
    marginals = {name: beliefs[key] for name, key in keys.items()}
    return {"log_evidence": beliefs.log_evidence, "marginals": marginals}


def _solution(strategy: Strategy, beliefs: Beliefs) -> dict[str, Any]:
    answer = _answer(beliefs, {name: name for name in beliefs})
    answer |= {field: getattr(strategy, field) for field in _SOLUTION}
    answer["policies"] = {
        name: [{"given": given, "action": action} for given, action in policy.rows()]
        for name, policy in strategy.policies.items()
    }
    return answer


def query(
    path: Path,
    assignments: Sequence[str],
    targets: Sequence[str],
    as_json: bool,
    slices: int | None,
    recall: bool,
    sampling: tuple[str, int | None, int],
    threads: int | None,
    display: Display,
) -> None:
    """`sampling` is the method, the count of particles and the seed."""
    with _working(display), activity("querying"):
        network = _load(path, slices)
        if recall and not isinstance(network, InfluenceDiagram):
            raise InputError(f"--recall is for an influence diagram, and {path} holds none")
        evidence = _evidence(assignments, network.states)
        if isinstance(network, DynamicNetwork):
            options = dict(zip(("method", "particles", "seed"), sampling, strict=True))
            answer = _smooth(network, evidence, targets, slices, {**options, "threads": threads})
        elif chosen(*sampling[:2]):
            raise InputError(f"particles are for a dynamic network, and {path} holds none")
        elif isinstance(network, InfluenceDiagram):
            network = network.with_recall() if recall else network
            strategy = network.solve(evidence, seed=sampling[2], threads=threads)
            answer = _solution(strategy, strategy.beliefs(targets or None, threads=threads))
        else:
            beliefs = network.query(evidence, targets or None, threads=threads)
            answer = _answer(beliefs, {name: name for name in beliefs})
    if as_json:
        print(json.dumps(strict_json(answer), allow_nan=False))
    else:
        _show(answer)


def _show(answer: Mapping[str, Any]) -> None:
    marginals, errors = answer["marginals"], answer.get("errors")
    left = max(map(len, marginals), default=0)
    middle = max((len(state) for marginal in marginals.values() for state in marginal), default=0)
    for name, marginal in marginals.items():
        for index, (state, probability) in enumerate(marginal.items()):
            error = f" +- {errors['marginals'][name][state]:.2g}" if errors else ""
            print(f"{'' if index else name:{left}}  {state:{middle}}  {probability:.6g}{error}")
    error = f" +- {errors['log_evidence']:.2g}" if errors else ""
    print(f"Log evidence {answer['log_evidence']:.6g}{error}")
    if "policies" in answer:
        for name, rows in answer["policies"].items():
            print(f"\nPolicy for {name}")
            for row in rows:
                given = ", ".join(f"{parent}={state}" for parent, state in row["given"].items())
                print(f"  {'if ' + given if given else 'always'}: {row['action']}")
        why = answer["proof"] or f"no strategy has over {answer['upper_bound']:.8g}"
        print(
            f"\nExpected utility {answer['expected_utility']:.8g}. The optimum is "
            f"{answer['optimum']}: {why}"
        )


def convert(source: Path, target: Path, slices: int | None, display: Display) -> None:
    if source.resolve() == target.resolve():
        raise InputError(f"the result would replace {source}; choose another name")
    with _working(display), activity("converting"):
        network = _load(source, slices)
        network = network if slices is None else network.unroll(slices)
        if (kind := target.suffix.lower()[1:]) in _PICTURES:
            write_files(target.parent, {target.name: _picture(network, kind)})
        else:
            network.save(target)
    print(f"Wrote {target}")


@activity("drawing")
def _picture(network: Any, kind: str) -> bytes:
    import io

    from wearline.report.style import default_style

    content = io.BytesIO()
    with default_style():
        import matplotlib

        matplotlib.use("agg")
        network.draw().savefig(content, format=kind)
    return content.getvalue()
