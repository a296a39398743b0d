"""Contracts with three and four balances, for regression.yaml."""

from dataclasses import dataclass

import numpy as np

import gmwb


@dataclass(frozen=True, kw_only=True)
class StepUp(gmwb.CustomContract):
    """Each date raises what is owed to the wealth, and the yearly allowance to a share of it."""

    withdrawal_rate: float = 0.1

    def opening(self):
        return {"guarantee": self.premium, "allowance": self.withdrawal_rate * self.premium}

    def choices(self, date, account):
        free = np.minimum(account.allowance * date.length, account.guarantee)
        return {"wait": (0.0, self.after(account, 0.0)), "draw": (free, self.after(account, free))}

    def after(self, account, amount):
        wealth = np.maximum(account.wealth - amount, 0)
        return account.replace(
            wealth=wealth,
            guarantee=np.maximum(account.guarantee - amount, wealth),
            allowance=np.maximum(account.allowance, self.withdrawal_rate * wealth),
        )

    def at_maturity(self, date, account):
        return np.maximum(account.wealth, account.guarantee)


@dataclass(frozen=True, kw_only=True)
class StepUpWithDeathBase(StepUp):
    """A death also pays at least the premium, cut in proportion by each withdrawal."""

    def opening(self):
        return super().opening() | {"death_base": self.premium}

    def after(self, account, amount):
        left = super().after(account, amount)
        share = left.wealth / np.maximum(account.wealth, 1e-12 * self.premium)
        return left.replace(death_base=share * account.death_base)

    def on_death(self, date, account):
        return np.maximum(account.wealth, account.death_base)
