"""Contracts as users would write them, each with something that a grid must find by itself."""

from dataclasses import dataclass

import numpy as np

import gmwb

contract = dataclass(frozen=True, kw_only=True)


@contract
class Put(gmwb.CustomContract):
    floor: float = 1.0

    def choices(self, date, account):
        return {"wait": (0.0, account)}

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, self.floor * self.premium)


@contract
class Digital(Put):
    """Its payoff jumps."""

    def at_maturity(self, date, account):
        return account.wealth + 0.2 * self.premium * (account.wealth < self.floor * self.premium)


@contract
class Accumulation(gmwb.CustomContract):
    """Pays at least the highest anniversary value, rolled up, and at most `cap` premiums."""

    penalty: float = 0.05
    roll_up: float = 0.0
    cap: float = np.inf

    def choices(self, date, account):
        base = account.guarantee * (1 + self.roll_up * date.length)
        if date.time % 1 == 0:
            base = np.maximum(base, np.minimum(account.wealth, self.cap * self.premium))
        return {
            "wait": (0.0, account.replace(guarantee=base)),
            "surrender": ((1 - self.penalty) * account.wealth, None),
        }

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, account.guarantee)

    on_death = at_maturity


@contract
class Barrier(Accumulation):
    """Charges a further fee only while the guarantee is in the money, so the wealth jumps."""

    def choices(self, date, account):
        fee = 0.03 * date.length * (account.wealth < account.guarantee)
        return {"wait": (0.0, account.replace(wealth=account.wealth * (1 - fee)))}


@contract
class Reset(Accumulation):
    """The holder may raise the guarantee to the wealth, at a price."""

    def choices(self, date, account):
        wealth = 0.97 * account.wealth
        reset = account.replace(wealth=wealth, guarantee=np.maximum(wealth, account.guarantee))
        return {"wait": (0.0, account), "reset": (0.0, reset)}


@contract
class FixedAmount(gmwb.CustomContract):
    """The paper's contract for a bang-bang holder. With `step_up`, anniversaries raise the debt."""

    rate: float = 0.1
    step_up: bool = False

    def choices(self, date, account):
        def after(amount):
            wealth = np.maximum(account.wealth - amount, 0)
            high = wealth if self.step_up and date.time % 1 == 0 else 0.0
            owed = np.maximum(account.guarantee - amount, high)
            return amount, account.replace(wealth=wealth, guarantee=owed)

        free = np.minimum(self.rate * self.premium * date.length, account.guarantee)
        return {"draw": after(free), "wait": after(0.0)}

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, account.guarantee)


@contract
class StepUp(gmwb.CustomContract):
    """Three balances: each anniversary raises both what is owed and the yearly amount."""

    withdrawal_rate: float = 0.1

    def opening(self):
        return {"guarantee": self.premium, "allowance": self.withdrawal_rate * self.premium}

    def choices(self, date, account):
        def after(amount):
            wealth = np.maximum(account.wealth - amount, 0)
            high = wealth if date.time % 1 == 0 else 0.0
            return amount, account.replace(
                wealth=wealth,
                guarantee=np.maximum(account.guarantee - amount, high),
                allowance=np.maximum(account.allowance, self.withdrawal_rate * high),
            )

        free = np.minimum(account.allowance * date.length, account.guarantee)
        return {"wait": after(0.0), "draw": after(free)}

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, account.guarantee)


@contract
class ForLife(gmwb.CustomContract):
    """The lifetime contract at one rate, with a bonus and a yearly ratchet."""

    def choices(self, date, account):
        def after(amount, base):
            wealth = np.maximum(account.wealth - amount, 0)
            base = np.maximum(base, wealth) if date.time % 1 == 0 else base
            return amount, account.replace(wealth=wealth, guarantee=base)

        return {
            "draw": after(0.05 * date.length * account.guarantee, account.guarantee),
            "wait": after(0.0, (1 + 0.05 * date.length) * account.guarantee),
        }


@contract
class WithDeathBase(gmwb.CustomContract):
    """Three balances: a death base falls in proportion with each withdrawal, down to nothing."""

    def opening(self):
        return {"guarantee": self.premium, "death_base": self.premium}

    def choices(self, date, account):
        amount = 0.06 * date.length * account.guarantee
        wealth = np.maximum(account.wealth - amount, 0)
        share = wealth / np.maximum(account.wealth, amount)
        drawn = account.replace(wealth=wealth, death_base=share * account.death_base)
        return {"draw": (amount, drawn), "wait": (0.0, account)}

    def on_death(self, date, account):
        return np.maximum(account.wealth, account.death_base)


@contract
class Average(gmwb.CustomContract):
    """A balance that starts at 0, and adds up the wealth."""

    def opening(self):
        return {"total": 0.0}

    def choices(self, date, account):
        total = account.total + account.wealth * date.length / self.maturity
        return {"wait": (0.0, account.replace(total=total))}

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, account.total)


@contract
class Floor(gmwb.CustomContract):
    """Pays at least its guarantee at maturity, so it is a bond and a call on any dates."""

    def choices(self, date, account):
        return {"wait": (0.0, account)}

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, account.guarantee)


@contract
class Paper(gmwb.CustomContract):
    """Luo and Shevchenko's contract."""

    penalty: float = 0.10

    def free(self, date):
        return self.premium * date.length / self.maturity

    def cash(self, date, amount):
        return amount - self.penalty * np.maximum(amount - self.free(date), 0)

    def guarantee_after(self, date, account, amount):
        return account.guarantee - amount

    def choices(self, date, account):
        def take(amount):
            wealth = np.maximum(account.wealth - amount, 0)
            guarantee = self.guarantee_after(date, account, amount)
            return self.cash(date, amount), account.replace(wealth=wealth, guarantee=guarantee)

        return {
            "draw": take(np.minimum(self.free(date), account.guarantee)),
            "any": gmwb.AnyAmount(0.0, account.guarantee, take),
        }

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, self.cash(date, account.guarantee))


@contract
class ProRata(Paper):
    """An excess withdrawal cuts the guarantee at least in proportion to the account."""

    def guarantee_after(self, date, account, amount):
        free = np.minimum(amount, self.free(date))
        share = np.minimum((amount - free) / np.maximum(account.wealth - free, 1e-12), 1)
        return np.minimum(account.guarantee - amount, (account.guarantee - free) * (1 - share))


@contract
class PartialSurrender(gmwb.CustomContract):
    """Pays a share of its base each year. Up to half of the rest may go, at a charge that rises."""

    withdrawal_rate: float
    charge: float

    def choices(self, date, account):
        free = self.withdrawal_rate * date.length * account.guarantee
        rest = np.maximum(account.wealth - free, 0)

        def give_up(share):
            left = account.replace(
                wealth=(1 - share) * rest, guarantee=(1 - share) * account.guarantee
            )
            return free + share * rest * (1 - self.charge * share), left

        return {"draw": give_up(0.0), "part": gmwb.AnyAmount(0.0, 0.5, give_up)}


@contract
class BarrierFee(gmwb.CustomContract):
    """Returns at least the premium at maturity, and charges its fee only below a barrier."""

    barrier: float
    penalty: float = 0.02

    def fee_due(self, date, account, fee):
        return (
            fee * date.length * account.wealth * (account.wealth < self.barrier * account.guarantee)
        )

    def choices(self, date, account):
        return {"wait": (0.0, account), "surrender": ((1 - self.penalty) * account.wealth, None)}

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, account.guarantee)


def after_tax(date, account, cash):
    """What she keeps, if gains come out first and are taxed at 25%."""
    return cash - 0.25 * np.clip(account.wealth - account.guarantee, 0, cash)
