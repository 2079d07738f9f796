"""What was assumed about the terms and the grid, and how far the result is proven."""

from plugbid.dayahead.case import Case
from plugbid.dayahead.report.strategies import Strategy
from plugbid.dayahead.solver.gains import Gains
from plugbid.dayahead.solver.solve import DayAheadPlan
from plugbid.dayahead.solver.supply import CALIBRATED_COST_FACTOR
from plugbid.inputs.currency import PAPER_CURRENCY
from plugbid.reports.names import WAYS_OF_CHARGING
from plugbid.reports.words import amount, joined, power
from plugbid.units import MICRO


def notes_of(case: Case, plan: DayAheadPlan, gains: Gains, strategies: dict[str, Strategy]) -> list[str]:
    notes = [*case.notes, _on_base_load(case), _on_supply(case), *_on_terms(case)]
    if long_stays := int((case.fleet.departure > case.fleet.ready_by).sum()):
        notes.append(f"Stays of over 24 hours ({long_stays:,} here) are charged within their first 24.")
    for name, strategy in strategies.items():
        if (units := strategy.generation.commitment) and units.shortfall_cost > 0:
            missing = {"reserve": units.reserve_shortfall_mw, "supply": units.unserved_mw, "demand": units.surplus_mw}
            lacks = [f"up to {power(1000 * mw.max())} of {what}" for what, mw in missing.items() if mw.any()]
            cost = amount(units.shortfall_cost, case.scenario.currency)
            way = WAYS_OF_CHARGING.get(name, "the market")
            notes.append(f"With {way} the generators lack {joined(lacks)}, which is priced at {cost}.")
    doubt = max(strategies[name].generation.uncertainty for name in ("market", case.scenario.market.fallback))
    if doubt > max(0.05 * abs(gains.grid), 0.01):
        within = amount(doubt, case.scenario.currency)
        notes.append(f"The cost of generation, and so the grid's gain, is proven only to within {within}.")
    if case.scenario.solver.name == "exact" and not case.own and plan.gap > max(case.scenario.solver.gap, 1e-3):
        notes.append(f"The schedules are proven only to within {plan.gap:.2%} of the best.")
    return notes


def _on_base_load(case: Case) -> str:
    keys, supply = case.scenario.grid, case.supply
    scaled = "" if supply.scale == 1 else f", scaled by {supply.scale:g}"
    if keys.base_load:
        fitted = (
            ""
            if keys.prices or keys.units or not scaled
            else f" The ten generators of a standard test grid serve it{scaled}."
        )
        return f"The base load is from {keys.base_load.name}.{fitted}"
    if keys.units:
        return f"The base load is the demand in {keys.units.name}{scaled}."
    if keys.prices and not keys.scale:
        if case.scenario.market.variance_weight:
            return "The load is the fleet's alone. --base-load adds the other load on the same connection."
        return "The load is the fleet's alone. To have the plan flatten it too, give --base-load or `variance_weight`."
    fitted = " to fit the fleet's energy" if scaled and not keys.scale else ""
    return (
        f"The base load, which is all load but the fleet's, is 0.85 times the demand of a standard test grid of ten "
        f"generators{scaled}{fitted}. --base-load gives your own."
    )


def _on_supply(case: Case) -> str:
    keys, currency, factor = case.scenario.grid, case.scenario.currency, case.grid.cost_factor
    if keys.prices:
        converted = f", multiplied by {factor:g}" if keys.cost_factor else ""
        return f"Supply is costed at the prices in {keys.prices.name}{converted}."
    if keys.units:
        converted = (
            f"multiplied by {factor:g} to give {currency}{'' if keys.cost_factor else ', as if dollars or euros'}"
        )
        taken = f"taken to be in {currency}" if factor == 1 else converted
        return f"Supply is costed at the costs of the generators in {keys.units.name}, {taken}."
    calibrated = factor == CALIBRATED_COST_FACTOR and currency == PAPER_CURRENCY
    why = ", a factor calibrated to the paper's Table 5" if calibrated else f" to give {currency}"
    return f"The test grid's generating costs are multiplied by {factor:g}{why}. --cost-factor changes it."


def _on_terms(case: Case) -> list[str]:
    scenario, market, tariff = case.scenario, case.scenario.market, case.terms.tariff[: case.slots] / MICRO
    span = f"{tariff.min():z,.3f} to {tariff.max():z,.3f} {scenario.currency} per kWh"
    if scenario.periods:
        own = (
            f"The tariff ({span}) and the bands are the scenario's; `plugbid example day-ahead DIR` writes one to edit."
        )
        return [own] if scenario.grid.prices or scenario.grid.units else []
    return [
        f"Without the market, drivers would pay a tariff of {span}: the wholesale price plus a `network_charge` of "
        f"{market.network_charge:g}. The market's prices keep to bands around it. A scenario's [[periods]] give your "
        "own tariff and bands.",
        f"The agent's fee is {market.fee:g} {scenario.currency} a stay. For each kWh, energy booked and not taken "
        f"costs {market.deviation_price:g}, energy fed back earns {market.compensation:g}, battery wear costs "
        f"{market.wear:g} and the agent's running cost is {market.running_cost:g}. A scenario's [market] changes "
        "these.",
    ]
