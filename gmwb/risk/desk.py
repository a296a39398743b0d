"""The insurer's books and its holding of the fund, along a block of paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Payment
from gmwb.contracts.outflows import Outflows
from gmwb.induction.forward import Rule, on_date
from gmwb.induction.ledger import Ledger, Passage, Terms, each_path
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats
from gmwb.risk.deltas import Deltas, Snapshot
from gmwb.risk.worlds import World


class Step(NamedTuple):
    """From one time to the next at which anything happens."""

    start: float
    length: float
    date: int
    """The next one."""
    rebalances: bool
    """At its start."""
    ends_on_date: bool


@dataclass(frozen=True)
class Setting:
    """What all paths have in common. `rule` is that of the holder whom the insurer meets."""

    problem: Problem
    fee: float
    rule: Rule
    deltas: Deltas
    world: World
    cost: float

    def terms(self, step: Step) -> Terms:
        schedule = self.problem.schedule
        age = self.deltas.age(step.date, step.start)
        outflows = Outflows.of(schedule.contract, self.fee, age, np.array([step.length]))
        insurer, manager, heirs = np.ravel(outflows) * self.deltas.invested(step.date, step.start)
        return Terms(
            kept=np.exp(-schedule.contract.running_fee(self.fee) * step.length),
            death=schedule.death[step.date] * step.ends_on_date,
            death_paid=schedule.death_paid[step.date] * step.ends_on_date,
            exposure=0.0,
            insurer=insurer,
            manager=manager,
            heirs=heirs,
        )


class Desk:
    """Amounts are for all of the policies that were in force at the start."""

    def __init__(
        self, setting: Setting, block: slice, generators: list[np.random.Generator]
    ) -> None:
        """The fund and the holders have a generator each, so that one world meets any holder."""
        count = block.stop - block.start
        self._setting = setting
        self._block = block
        self._for_fund, self._for_holders = generators
        self._account = each_path(setting.problem.account, count)
        self._place = setting.deltas.place(0, self._account)
        self._state: Floats | None = None
        self._ledger = Ledger(setting.problem.account, count)
        self._holding, self._liability, self._gains, self._costs = np.zeros((4, count))

    def revalue(self, snapshot: Snapshot | None, time: float, rebalances: bool) -> None:
        """With no snapshot the contract has ended, and the holding is sold."""
        paths = self._ledger.paths
        self._liability = wanted = np.zeros(len(self._holding))
        if snapshot:
            wealth, state = self._account.wealth, self._insurers_state(time)
            each = self._setting.deltas.liability(snapshot, self._place, wealth, state)
            self._liability, wanted = (paths.in_force * x for x in each)
        if rebalances:
            self._costs += self._setting.cost * paths.discount * np.abs(wanted - self._holding)
            self._holding = wanted

    def advance(self, step: Step, terms: Terms) -> None:
        setting = self._setting
        move = setting.world.move(self._block, step.start, step.length, self._state, self._for_fund)
        self._state = move.state
        excess = move.growth * move.discount - 1
        self._gains += self._ledger.paths.discount * self._holding * excess
        self._holding = self._holding * move.growth

        grown = self._account.wealth * move.growth
        account = self._account.replace(wealth=grown * terms.kept)
        on_death, payment = 0.0, Payment(0.0, 0.0, account, False)
        if step.ends_on_date:
            state = (
                self._insurers_state(step.start + step.length) if setting.problem.factor else None
            )
            account, on_death, payment = on_date(
                setting.problem,
                setting.fee,
                setting.rule,
                step.date,
                account,
                move._replace(state=state),
                self._for_holders,
            )
        self._ledger.enter(Passage(move, grown, account, on_death, payment), terms)
        self._account = each_path(payment.account, len(grown))
        if step.ends_on_date and step.date + 1 < len(setting.problem.schedule):
            self._place = setting.deltas.place(step.date + 1, self._account)

    def _insurers_state(self, time: float) -> Floats:
        factor = self._setting.problem.factor
        if not factor:
            return np.zeros(())
        return self._setting.world.state_of(factor, self._block, time, self._state)

    def result(self) -> dict[str, Floats]:
        """The arrays of a `Hedge`."""
        present, discount = self._ledger.present, self._ledger.paths.discount
        return {name: present[name] for name in ("fees", "penalties", "guarantee_payments")} | {
            "hedge_gains": self._gains,
            "costs": self._costs,
            "liability_left": discount * self._liability,
            "discount": discount,
        }

    def sample(self, count: int) -> dict[str, Floats]:
        """The first few paths, as they stand."""
        present = {name: x[:count] for name, x in self._ledger.present.items()}
        return {
            "wealth": self._account.wealth[:count].copy(),
            "holding": self._holding[:count].copy(),
            "liability": self._liability[:count].copy(),
            "cash": present["fees"] + present["penalties"] - present["guarantee_payments"],
            "hedge": self._gains[:count] - self._costs[:count],
            "discount": self._ledger.paths.discount[:count].copy(),
        }
