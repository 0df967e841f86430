"""Each claim of the paper's results section, as a range that a measured figure must lie in."""

from collections.abc import Iterable
from typing import Any

from pnjax.studies.paper import design as paper
from pnjax.studies.paper.design import Case
from pnjax.studies.paper.measure import Measurements
from pnjax.studies.paper.verdicts import Claim, Observed, ratio_of_error_rates, ratio_of_means

# The paper's words as numbers. To reach is to come within 10 %, and to be close within 1 dB.
REACHES, CLOSE = 1.1, 1.26
NEAR_ONE: dict[str, Any] = {"lowest": 0.9, "highest": REACHES}
HIGHEST_LOW_SNR_DB = 10
CHANGES = 1.01
FEW_ITERATIONS = 5


def _place(case: Case) -> str:
    return f"{case.density} % {case.snr_db:g} dB"


def _at(cases: Iterable[Case], *densities: int) -> list[Case]:
    return [case for case in cases if case.density in densities]


def iterations(found: Measurements, case: Case) -> Observed:
    """Newton's passes: the steps, and the last pass, which finds the gradient small."""
    return ratio_of_means(found.newton_steps[case] + 1.0)


def _bound_claims(found: Measurements) -> list[Claim]:
    def over_bound(method: str) -> dict[str, Observed]:
        return {
            _place(case): ratio_of_means(found.mse[method, case], float(found.bounds[case].mean()))
            for case in _at(found.design.mse_cases, 100)
        }

    by_position = {
        f"k = {position}": ratio_of_means(found.errors_by_position[:, position], float(bound))
        for position, bound in enumerate(found.bounds[paper.BY_POSITION])
    }
    reaches = "MAP reaches the BCRB when all symbols are pilots"
    statements = {
        f"{reaches} (from pnjax's start)": over_bound(paper.OUR_MAP),
        f"{reaches} (from the paper's start)": over_bound(paper.PAPER_MAP),
        "MAP's variance reaches the BCRB at each position (21 % pilots, 20 dB)": by_position,
    }
    return [Claim(text, "MSE / BCRB", points, **NEAR_ONE) for text, points in statements.items()]


def _newton_claims(found: Measurements) -> list[Claim]:
    def clearest_change(varied: list[Case]) -> Observed:
        factors = [
            ratio_of_means(*(found.newton_steps[case] + 1.0 for case in order))
            for pair in zip(varied, paper.NEWTON_BASES, strict=True)
            for order in (pair, pair[::-1])
        ]
        return max(factors, key=Observed.interval)

    def claim(text: str, cases: list[Case], **limits: Any) -> Claim:
        points = {_place(case): iterations(found, case) for case in cases}
        return Claim(text, "mean iterations", points, **limits)

    depend = "The iterations needed depend on block length, phase noise statistics, pilot density and SNR"
    factor = "factor of change from 21 % pilots, at the clearest of three SNRs"
    changes = {name: clearest_change(varied) for name, varied in paper.NEWTON_VARIATIONS.items()}
    suffice = f"Fewer than {FEW_ITERATIONS} iterations suffice in most scenarios"
    mostly = claim(suffice, found.design.mse_cases, highest=FEW_ITERATIONS, allows_exceptions=True)
    claims = [Claim(depend, factor, changes, lowest=CHANGES), mostly]
    for case, quoted in paper.QUOTED_ITERATIONS.items():
        text = f"{quoted:g} iterations on average at {case.density} % pilots and {case.snr_db:g} dB"
        claims.append(claim(text, [case], **{limit: quoted * share for limit, share in NEAR_ONE.items()}))
    return claims


def _mse_claims(found: Measurements) -> list[Claim]:
    def claim(text: str, method: str, cases: list[Case], rival: str = paper.OUR_MAP, **limits: Any) -> Claim:
        points = {_place(at): ratio_of_means(found.mse[method, at], found.mse[rival, at]) for at in cases}
        return Claim(text, f"MSE of {method} / {rival}", points, **limits)

    full, medium, sparse = (_at(found.design.mse_cases, density) for density in (100, 21, 6))
    faint = [case for case in medium + sparse if case.snr_db <= HIGHEST_LOW_SNR_DB]
    dct, white = paper.DCT_FIT, paper.WHITE_EKS
    return [
        claim("DCT is close to MAP when all symbols are pilots", dct, full, highest=CLOSE),
        claim("DCT performs poorly at 21 % pilots", dct, medium, lowest=CLOSE),
        claim("DCT performs poorly at 6 % pilots", dct, sparse, lowest=CLOSE),
        claim("The white EKS has a large MSE at low SNR with few pilots", white, faint, lowest=CLOSE),
        claim("The white EKS is close to MAP at a high pilot density", white, full, highest=CLOSE),
        claim("The white EKS has a large MSE at a low pilot density", white, sparse, lowest=CLOSE),
        claim("The AR(1) EKS reaches MAP when all symbols are pilots", paper.EKS_1, full, highest=REACHES),
        claim("The AR(1) EKS reaches MAP at 21 % pilots", paper.EKS_1, medium, highest=REACHES),
        claim("At 6 % pilots a higher order improves on AR(1)", paper.EKS_6, sparse, paper.EKS_1, highest=1),
        claim("At 6 % pilots an order above 5 is needed to reach MAP", paper.EKS_5, sparse, lowest=REACHES),
        claim("At 6 % pilots an order above 5 reaches MAP", paper.EKS_6, sparse, highest=REACHES),
    ]


def _ser_claims(found: Measurements) -> list[Claim]:
    design, spa = found.design, paper.SUM_PRODUCT

    def ratio(method: str, case: Case, rival: str = paper.OUR_MAP) -> Observed:
        return ratio_of_error_rates(found.symbol_errors[method, case], found.symbol_errors[rival, case])

    def gain_from_order(density: int, snr_db: float) -> Observed:
        return ratio(paper.EKS_1, Case(density, snr_db), paper.EKS_6)

    def beats_rivals(density: int) -> Claim:
        text = f"MAP has a lower SER than the EKS, DCT and the loop at {density} % pilots"
        rivals = [method for method in paper.SER_METHODS if method not in (paper.OUR_MAP, spa)]
        cases = _at(design.ser_cases, density)
        points = {f"{method} {_place(case)}": ratio(method, case) for method in rivals for case in cases}
        return Claim(text, "SER of the other / map", points, lowest=1)

    def spa_claim(text: str, cases: list[Case], **limits: Any) -> Claim:
        points = {_place(case): ratio(spa, case) for case in cases}
        return Claim(text, f"SER of {spa} / map", points, **limits)

    on_order = "For SER, the AR order matters more at 6 % pilots than at 21 %"
    on_wiener = "The sum-product receiver performs extremely well under Wiener noise"
    on_colour = "With coloured increments, MAP has a lower SER than the sum-product receiver"
    gains = {f"{snr:g} dB": gain_from_order(6, snr).over(gain_from_order(21, snr)) for snr in design.ser_snrs}
    return [
        *map(beats_rivals, paper.SER_DENSITIES),
        Claim(on_order, f"SER of {paper.EKS_1} / {paper.EKS_6}, at 6 % over at 21 %", gains, lowest=1),
        spa_claim(on_wiener, design.wiener_cases, highest=REACHES),
        spa_claim(on_colour, design.ser_cases, lowest=1),
    ]


def claims_of(found: Measurements) -> list[Claim]:
    return [*_bound_claims(found), *_newton_claims(found), *_mse_claims(found), *_ser_claims(found)]
