"""The audit of one day, in any market that has days."""

from collections import Counter
from collections.abc import Callable

from plugbid.chain.abi import life_cycle
from plugbid.chain.stages import Stage
from plugbid.ledger.audit.consent import check_signatures
from plugbid.ledger.audit.findings import Audited, AuditedDay, Recomputed, Transfer, expect
from plugbid.units import money
from plugbid.wording import counted


def audit_day(day: AuditedDay, recompute: Callable[[AuditedDay], Recomputed]) -> Audited:
    signed, recomputed = check_signatures(day), recompute(day)
    payments, stage = _check_payments(day, recomputed), day.stage.name.lower()

    timetable = day.opened.args["opening"]["timetable"]
    operator, dispatcher = timetable["operator"], timetable["dispatcher"]
    closed, income = day.events(life_cycle.EntryClosed), day.events(life_cycle.DispatcherPaid)
    transfers = [Transfer(event.transaction, event.args["owner"], operator, event.args["paid"]) for event in closed]
    transfers += [Transfer(event.transaction, operator, dispatcher, event.args["amount"]) for event in income]
    holders = {operator, dispatcher} if day.stage < Stage.SETTLED else set()
    if day.stage != Stage.SETTLED:
        holders |= day.bids().keys() - {event.args["owner"] for event in closed}
    return Audited(stage, f"{day.day.date}, {stage}: {signed}; {payments}", recomputed.tables, transfers, holders)


def _check_payments(day: AuditedDay, recomputed: Recomputed) -> str:
    """Hold what each participant and the dispatcher were paid against the recomputed day, and say what agreed."""
    billed, closed = day.stage in (Stage.SETTLING, Stage.SETTLED), day.events(life_cycle.EntryClosed)
    for event in closed:
        owner = event.args["owner"]
        right = recomputed.paid.get(owner, 0) if billed else 0
        expect(f"The payment of {day.name_of(owner)} in its EntryClosed event", money(event.args["paid"]), money(right))
    times_closed = Counter(event.args["owner"] for event in closed)
    for owner in times_closed.keys() | (day.bids() if day.stage == Stage.SETTLED else ()):
        expect(f"The number of EntryClosed events for {day.name_of(owner)}", times_closed[owner], 1)
    if day.stage == Stage.SETTLED:
        paid = [str(money(event.args["amount"])) for event in day.events(life_cycle.DispatcherPaid)]
        expect("The amount of the DispatcherPaid event", " and ".join(paid), str(money(recomputed.dispatcher_income)))
    bill_count = len(closed) if billed else 0
    return f"awards within their bids; {counted(bill_count, 'bill')} recomputed to the last unit"
